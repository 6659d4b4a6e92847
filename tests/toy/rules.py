from matqueue.simulation.kernels import note
from matqueue.simulation.rules import Rules


class SelfServiceRules(Rules):
    shared = ("number_in_system",)

    rate: float

    def follow(self, run):
        """Poisson arrivals see time averages, so they serve as the inspections."""
        leaving, now, count = [], 0.0, 0
        for batch, quota in enumerate(run.quotas):
            for _ in range(count, count := quota):
                now += run.rng.exponential(1 / self.rate)
                leaving = [time for time in leaving if time > now]
                note(run.record, batch, 0, float(len(leaving)), True)
                leaving.append(now + run.rng.exponential())
