"""Laws on finitely many values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import Array, Description, as_call, frozen
from matqueue.distributions.base import TIE, elementwise
from matqueue.distributions.duration import Duration, SplitTransform
from matqueue.distributions.inputs import Form, Holds
from matqueue.distributions.weighted import split_atoms, weighted_complement, weighted_exponential
from matqueue.samplers import OneOf, Sampler, fixed


class Finite(Duration):
    """A law on finitely many values: a time, or with whole values from 1 a count.

    In a model file it is `{pmf: {1: 0.8, 2: 0.2}}`.

    Parameters
    ----------
    masses : dict
        The probability of each value. The values are at least 0, and the probabilities sum to 1.

    Attributes
    ----------
    values, masses : numpy.ndarray
        The values with a positive probability, sorted, and those probabilities.

    Raises
    ------
    ModelError
        For a negative value, or probabilities whose sum is off by more than 1e-9.

    Examples
    --------
    >>> import matqueue as mq
    >>> law = mq.distributions.Finite({1: 0.75, 5: 0.25})
    >>> law.mean(), law.pmf(5), law.ppf(0.75)
    (2.0, 0.25, 1.0)
    """

    form = Form("pmf", bare=Holds.MASSES)

    def __init__(self, masses: Mapping[float, float]) -> None:
        checks.instance(masses, Mapping, "masses", "a mapping such as {1: 0.8, 2: 0.2}")
        values = np.array([checks.positive(value, "value", zero=True) for value in masses])
        weights = checks.probabilities(list(masses.values()), "probabilities")
        used = np.flatnonzero(weights)[np.argsort(values[weights > 0])]
        self.values, self.masses = frozen(values[used]), frozen(weights[used])

    def describe(self) -> Description:
        """The law as plain data, in the form of a model file."""
        pairs = zip(self.values.tolist(), self.masses.tolist(), strict=True)
        return {Finite.form.key: {repr(value): mass for value, mass in pairs}}

    def __repr__(self) -> str:
        return as_call("Finite", dict(zip(self.values, self.masses, strict=True)))

    def sampler(self) -> Sampler:
        """One of the values."""
        return OneOf(self.masses.tolist(), [fixed(value) for value in self.values.tolist()])

    def _rvs(self, rng: np.random.Generator, count: int) -> Array:
        return rng.choice(self.values, count, p=self.masses)

    def _moment(self, k: int) -> float:
        return float(self.masses @ self.values**k)

    def pmf(self, n: ArrayLike) -> Any:
        """`P(X = n)`.

        Parameters
        ----------
        n : float or array_like
            Where to evaluate it.

        Returns
        -------
        float or numpy.ndarray
        """

        def mass(points: Array) -> Array:
            places = np.minimum(np.searchsorted(self.values, points), len(self.values) - 1)
            return np.asarray(self.masses[places] * (self.values[places] == points))

        return elementwise(mass, n)

    def _tails(self) -> Array:
        """Below the first value, and from each value to the next."""
        return np.concatenate([[1], np.cumsum(self.masses[:0:-1])[::-1], [0]])

    def _sf(self, x: Array) -> Array:
        return np.asarray(self._tails()[np.searchsorted(self.values, x, "right")])

    def _cdf(self, x: Array) -> Array:
        below = np.concatenate([[0], np.cumsum(self.masses[:-1]), [1]])
        return np.asarray(below[np.searchsorted(self.values, x, "right")])

    def _isf(self, tail: float) -> float:
        return float(self.values[np.argmax(self._tails()[1:] <= tail * (1 + TIE))])

    def _lower_quantiles(self, levels: Array) -> Array:
        places = np.searchsorted(np.cumsum(self.masses[:-1]), levels * (1 - TIE))
        return np.asarray(self.values[np.where(levels < 1, places, -1)])

    def _least(self) -> float:
        return float(self.values[0])

    def _corners(self) -> Array:
        return self.values

    def atoms(self) -> tuple[Array, Array]:
        """The values and their probabilities."""
        return self.values, self.masses

    def split(self, s: Array, shortest: float) -> SplitTransform:
        """Each long value is a shift."""
        return split_atoms(self.values, self.masses, s, shortest)

    def period(self, t: float) -> float:
        """There is nothing but atoms."""
        return np.inf

    def complement(self, s: Array) -> Array:
        """`1 - E[exp(-s X)]`."""
        return weighted_complement(s, self.values, self.masses)

    def matrix_transform(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]`."""
        return weighted_exponential(matrix, sizes, self.values, self.masses)


class Deterministic(Finite):
    """One fixed value: a time, or a whole number from 1 as a count.

    In a model file it is `{deterministic: 2}`; `describe()` gives it as a pmf.

    Parameters
    ----------
    value : float
        At least 0.

    Raises
    ------
    ModelError
        If the value is negative or no finite number.

    Examples
    --------
    >>> import matqueue as mq
    >>> law = mq.distributions.Deterministic(2)
    >>> law.cdf([1.9, 2])
    array([0., 1.])
    """

    form = Form("deterministic", bare=Holds.NUMBER)

    def __init__(self, value: float) -> None:
        super().__init__({checks.positive(value, "value", zero=True): 1.0})

    def __repr__(self) -> str:
        return as_call("Deterministic", self.values[0])
