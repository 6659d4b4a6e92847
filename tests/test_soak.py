"""A seeded minute of `make soak`."""

import pytest

from tests.soak.cases import KINDS
from tests.soak.trial import trial

SEEDS = {"batch_qbd": 80, "discrete_bulk": 100, "discrete_marked": 120, "marked": 80}
ONCE_WRONG = {
    "batch_qbd": [121, 334, 417, 479, 1352, 4533],
    "discrete_bulk": [143],
    "discrete_marked": [],
    "marked": [333, 610, 668, 6210],
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_answer_is_wrong_and_few_are_refused(kind):
    seeds = [*range(SEEDS[kind]), *ONCE_WRONG[kind]]
    outcomes = [outcome for seed in seeds for outcome in trial(kind, seed)]
    assert [outcome for outcome in outcomes if outcome.wrong] == []
    refused = {o.seed for o in outcomes if o.error is None and o.method == "default"}
    assert len(refused) <= 0.04 * len(seeds)
    assert sum(outcome.error is not None for outcome in outcomes) > 4 * len(seeds)
