import ciw
import numpy as np
import pytest

import matqueue as mq
from matqueue import distributions as laws
from matqueue.arrivals import poisson, superpose
from tests import models

MIXED = laws.Mixture(
    [0.3, 0.3, 0.4], [laws.Weibull(0.8, 1), laws.Uniform(0, 2), laws.Gamma(2.5, 1)]
)
SIZE = laws.DiscretePhaseType([0.5, 0.5], [[0.2, 0.3], [0.1, 0.4]])
QUEUES = {
    "batch_qbd": lambda: models.batch_qbd(0),
    "independent": lambda: models.paper("horvath_7_2", K=3),
    "discrete_marked": lambda: models.discrete_marked(0, size=SIZE),
    "semi_markov": lambda: models.semi_markov(0),
    "bulk": lambda: mq.DiscreteBulkQueue(SIZE, models.pmf(0.3, 0.7), laws.Geometric(2), SIZE),
    "single": lambda: models.paper("alfa_he2008_example_6_3"),
    "marked": lambda: models.marked(0, size=SIZE),
    "general": lambda: models.marked(
        1, {"a": laws.Lognormal(0, 0.7), "b": MIXED}, size=laws.Geometric(2)
    ),
    "atoms": lambda: models.paper("masuyama_takine2003_example_1", g=2),
}


def assert_covers(estimate, exact, what=""):
    low, high = estimate.interval(0.99999)
    assert np.all((low - 1e-12 <= exact) & (exact <= high + 1e-12)), (what, estimate, exact)


@pytest.mark.parametrize("name", QUEUES)
def test_every_measure_agrees_with_the_solver(name):
    queue = QUEUES[name]()
    solution, simulation = queue.solve(), queue.simulate(2_000_000, seed=1)
    by_type = [(m, k) for m in simulation.measures[:3] for k in queue.customer_types]
    for measure, *customer in [(m,) for m in simulation.measures] + by_type:
        if (name, measure) != ("bulk", "age_in_service"):
            exact, sample = (
                getattr(solution, measure)(*customer),
                simulation.measure(measure, *customer),
            )
            assert_covers(sample.mean(), exact.mean(), measure)
            assert sample.mean().error < 0.03 * exact.mean()
            assert_covers(sample.moment(2), exact.moment(2), measure)
            assert_covers(sample.cdf([0, 1, 4]), exact.cdf([0, 1, 4]), measure)
            assert float(sample.ppf(0.9)) == pytest.approx(exact.ppf(0.9), rel=0.05, abs=1)


def test_intervals_respect_autocorrelation():
    queue = mq.MarkedQueue(poisson("x", 0.8), {"x": laws.Exponential(1)})
    samples = [queue.simulate(100_000, seed=seed).sojourn_time() for seed in range(100)]
    for statistic, exact in ((lambda s: s.mean(), 5), (lambda s: s.ppf(0.9), 5 * np.log(10))):
        covered = sum(
            low < exact < high for low, high in (statistic(s).interval() for s in samples)
        )
        assert 87 <= covered <= 99


def test_a_seed_fixes_the_result():
    queue = models.marked(0)
    first, again, other = (
        float(queue.simulate(10_000, seed=seed).workload().mean()) for seed in (1, 1, 2)
    )
    assert first == again != other


def test_against_ciw():
    arrivals = superpose([poisson("a", 0.2, laws.Geometric(2)), poisson("b", 0.1)])
    queue = mq.MarkedQueue(arrivals, {"a": laws.Deterministic(0.5), "b": laws.Gamma(2, 3)})
    network = ciw.create_network(
        arrival_distributions={
            "a": [ciw.dists.Exponential(0.2)],
            "b": [ciw.dists.Exponential(0.1)],
        },
        service_distributions={"a": [ciw.dists.Deterministic(0.5)], "b": [ciw.dists.Gamma(2, 1.5)]},
        batching_distributions={"a": [ciw.dists.Geometric(0.5)], "b": [ciw.dists.Deterministic(1)]},
        number_of_servers=[1],
    )
    ciw.seed(1)
    theirs = ciw.Simulation(network)
    theirs.simulate_until_max_customers(60_000)
    records = sorted(theirs.get_all_records(), key=lambda record: record.arrival_date)
    ours = queue.simulate(2_000_000)
    for name in "ab":
        waits = [record.waiting_time for record in records if record.customer_class == name]
        means = [batch.mean() for batch in np.array_split(np.array(waits), 25)]
        error = np.std(means, ddof=1) / 5
        assert abs(np.mean(means) - float(ours.waiting_time(name).mean())) < 3 * error < 0.3
