"""Mixtures of input laws, and their conversion to the time base of a model."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import scipy

from matqueue import checks
from matqueue.base import Array, Description
from matqueue.distributions.base import Law
from matqueue.distributions.counts import BoundedCount, DiscretePhaseType
from matqueue.distributions.duration import Duration, SplitTransform
from matqueue.distributions.exponential import PhaseType
from matqueue.distributions.general import Finite
from matqueue.errors import ModelError

InputLaw = Duration | DiscretePhaseType


class Mixture(Duration):
    """One of several laws, drawn with the given weights."""

    def __init__(self, weights: Sequence[float], laws: Sequence[InputLaw]) -> None:
        shares = checks.probabilities(weights, "weights", len(laws))
        self.parts = [(float(w), law) for w, law in zip(shares, laws, strict=True) if w > 0]

    @property
    def _durations(self) -> list[tuple[float, Duration]]:
        # `as_duration` has checked the parts before a solver asks for a transform.
        return cast("list[tuple[float, Duration]]", self.parts)

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"mixture": [{"weight": weight, **law.describe()} for weight, law in self.parts]}

    def _moment(self, k: int) -> float:
        return float(sum(weight * law.moment(k) for weight, law in self.parts))

    def atoms(self) -> tuple[Array, Array]:
        """The atoms of all parts."""
        parts = [(law.atoms()[0], weight * law.atoms()[1]) for weight, law in self._durations]
        values, masses = np.concatenate(parts, axis=1)
        return values, masses

    def least(self) -> float:
        """The smallest among the parts."""
        return min(law.least() for _, law in self._durations)

    def split(self, s: Array, shortest: float) -> SplitTransform:
        """The shifts of all parts."""
        parts = [(weight, law.split(s, shortest)) for weight, law in self._durations]
        return SplitTransform(
            np.asarray(sum(weight * part.complement for weight, part in parts)),
            np.concatenate([part.shifts for _, part in parts]),
            np.concatenate([weight * part.factors for weight, part in parts]),
        )

    def period(self, t: float) -> float:
        """The shortest among the parts."""
        return min(law.period(t) for _, law in self._durations)

    def complement(self, s: Array) -> Array:
        """`1 - E[exp(-s X)]`."""
        return np.asarray(sum(weight * law.complement(s) for weight, law in self._durations))

    def matrix_transform(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]`."""
        parts = [weight * law.matrix_transform(matrix, sizes) for weight, law in self._durations]
        return np.asarray(sum(parts))


def _side_by_side(
    parts: Sequence[tuple[float, PhaseType | DiscretePhaseType]],
) -> tuple[Array, Array, Array]:
    checks.order(sum(law.order for _, law in parts), "the mixture")
    alpha = np.concatenate([weight * law.alpha for weight, law in parts])
    exits = np.concatenate([law.exits for _, law in parts])
    return alpha, scipy.linalg.block_diag(*(law.T for _, law in parts)), exits


def _name(law: object) -> str:
    return type(law).__name__ if isinstance(law, Law) else repr(law)


def as_duration(law: object) -> Duration:
    """The law as a continuous time. A mixture of phase-type laws becomes one phase-type law."""
    if not isinstance(law, Duration):
        raise ModelError(f"{_name(law)} is not a law of continuous time")
    if isinstance(law, PhaseType) and law.zero:
        raise ModelError("a phase-type law with mass at zero cannot be a service time")
    if not isinstance(law, Mixture):
        return law
    parts = [(weight, as_duration(part)) for weight, part in law.parts]
    phase_types = [(weight, part) for weight, part in parts if isinstance(part, PhaseType)]
    if len(phase_types) == len(parts):
        return PhaseType.unchecked(*_side_by_side(phase_types))
    return law


def as_count(law: object) -> DiscretePhaseType:
    """The law as a discrete phase-type law on 1, 2, ..."""
    if isinstance(law, DiscretePhaseType):
        if law.zero:
            raise ModelError("a count starts at 1, but this law has mass at 0")
        return law
    if isinstance(law, Mixture):
        parts = [(weight, as_count(part)) for weight, part in law.parts]
        return DiscretePhaseType.unchecked(*_side_by_side(parts))
    if not isinstance(law, Finite):
        raise ModelError(
            f"{_name(law)} is not a law on 1, 2, ...; a batch size or a number of slots is "
            "deterministic, a pmf, geometric, discrete phase-type, or a mixture of these"
        )
    values = np.array([checks.whole(value, "value", 1) for value in law.values])
    checks.order(int(values.max()), "the largest value")
    return BoundedCount(np.bincount(values - 1, weights=law.masses))
