"""Service times that are not phase-type. None is replaced by a fit."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from matqueue import checks
from matqueue.base import Array, Description, frozen
from matqueue.distributions.duration import Duration, SplitTransform
from matqueue.errors import ModelError
from matqueue.linalg.powers import exponentials
from matqueue.linalg.tiles import TiledFunction

_DIGITS = 38.0
"""Quadratures and their ranges are built for an error of exp(-38), or 3e-17."""
_CHUNK = 2_000_000


def _weighted_complement(s: Array, nodes: Array, weights: Array) -> Array:
    def weighted(piece: Array) -> Array:
        exponents = -piece[:, None] * nodes
        terms = np.full_like(exponents, -1)
        # Far out most terms are -1 to the last bit, and the slowest to compute.
        np.expm1(exponents, out=terms, where=exponents.real > -_DIGITS)
        return np.asarray(-(terms @ weights))

    flat = np.ravel(s)
    pieces = np.array_split(flat, 1 + flat.size * len(nodes) // _CHUNK)
    return np.concatenate([weighted(piece) for piece in pieces]).reshape(np.shape(s))


def _weighted_exponential(
    matrix: Array, sizes: Sequence[int], nodes: Array, weights: Array
) -> Array:
    pieces = np.array_split(np.arange(len(nodes)), 1 + matrix.size * len(nodes) // _CHUNK)
    sums = [np.tensordot(weights[p], exponentials(matrix, nodes[p], sizes), 1) for p in pieces]
    return np.asarray(np.sum(sums, axis=0))


def split_atoms(values: Array, masses: Array, s: Array, shortest: float) -> SplitTransform:
    """`Duration.split` for atoms. The complement is to their mass, which may be below one."""
    long = values >= shortest
    complement = masses[long].sum() + _weighted_complement(s, values[~long], masses[~long])
    return SplitTransform(
        complement, values[long], np.multiply.outer(masses[long], np.ones_like(s))
    )


class Finite(Duration):
    """A law on finitely many values, given as `{value: probability}`."""

    def __init__(self, masses: Mapping[float, float]) -> None:
        values = np.array([checks.positive(value, "value", zero=True) for value in masses])
        weights = checks.probabilities(list(masses.values()), "probabilities")
        used = np.flatnonzero(weights)[np.argsort(values[weights > 0])]
        self.values, self.masses = frozen(values[used]), frozen(weights[used])

    def describe(self) -> Description:
        """The law as in a model file."""
        pairs = zip(self.values.tolist(), self.masses.tolist(), strict=True)
        return {"pmf": {repr(value): mass for value, mass in pairs}}

    def _moment(self, k: int) -> float:
        return float(self.masses @ self.values**k)

    def atoms(self) -> tuple[Array, Array]:
        """The values and their probabilities."""
        return self.values, self.masses

    def least(self) -> float:
        """The smallest value."""
        return float(self.values[0])

    def split(self, s: Array, shortest: float) -> SplitTransform:
        """Each long value is a shift."""
        return split_atoms(self.values, self.masses, s, shortest)

    def period(self, t: float) -> float:
        """There is nothing but atoms."""
        return np.inf

    def complement(self, s: Array) -> Array:
        """`1 - E[exp(-s X)]`."""
        return _weighted_complement(s, self.values, self.masses)

    def matrix_transform(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]`."""
        return _weighted_exponential(matrix, sizes, self.values, self.masses)


class Deterministic(Finite):
    """One fixed value."""

    def __init__(self, value: float) -> None:
        super().__init__({checks.positive(value, "value", zero=True): 1.0})


class Uniform(Duration):
    """The uniform law between `low` and `high`."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = checks.positive(low, "low", zero=True), checks.real(high, "high")
        if self.high <= self.low:
            raise ModelError(f"must be above low = {low:g}, not {high:g}", "high")

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"uniform": {"low": self.low, "high": self.high}}

    def _moment(self, k: int) -> float:
        return sum(self.low**j * self.high ** (k - j) for j in range(k + 1)) / (k + 1)

    def complement(self, s: Array) -> Array:
        """`1 - E[exp(-s X)]`."""
        x = s * (self.high - self.low)
        small = np.abs(x) < 0.5
        near, far = np.where(small, x, 0), np.where(small, 1, x)
        series = near * np.polyval([1 / math.factorial(k) for k in range(18, 1, -1)], -near)
        spread = np.where(small, series, 1 + np.expm1(-far) / far)
        return np.asarray(-np.expm1(-s * self.low) + np.exp(-s * self.low) * spread)

    def least(self) -> float:
        """`low`."""
        return self.low

    def split(self, s: Array, shortest: float) -> SplitTransform:
        """A wide interval has a shift for each end, and a narrow one a shift for both."""
        width, whole = self.high - self.low, np.ones_like(s)
        if width < shortest:
            if self.low < shortest:
                return super().split(s, shortest)
            factor = 1 - Uniform(0, width).complement(s)
            return SplitTransform(whole, np.array([self.low]), factor[None])
        edge = 1 / (s * width)
        if self.low < shortest:
            return SplitTransform(
                1 - np.exp(-s * self.low) * edge, np.array([self.high]), -edge[None]
            )
        return SplitTransform(whole, np.array([self.low, self.high]), np.array([edge, -edge]))

    def matrix_transform(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]`."""
        n, width = len(matrix), self.high - self.low
        wide = np.block([[matrix * width, np.eye(n)], [np.zeros((n, 2 * n))]])
        average = exponentials(wide, np.ones(1), [*sizes, n])[0, :n, n:]
        return np.asarray(exponentials(matrix, np.array([self.low]), sizes)[0] @ average)


class _Smooth(Duration):
    """A law whose density in `u = log(X / scale)` is analytic in a strip.

    The trapezoidal rule in u then converges geometrically (Trefethen and Weideman 2014).
    """

    scale: float
    _strip: float
    """Half the width of a strip in which the density grows by a small factor only."""

    @abstractmethod
    def _log_density(self, u: Array) -> Array:
        """Up to a constant."""

    @abstractmethod
    def _range(self, degree: int) -> tuple[float, float]:
        """The u outside which `X^degree` has no weight."""

    def _rule(self, strip: float, degree: int, turn: float = 0.0) -> tuple[Array, Array]:
        u = np.arange(*self._range(degree), 2 * np.pi * strip / (_DIGITS + 4))
        path = u - 1j * turn if turn else u
        logarithms = self._log_density(path)
        weights = np.exp(logarithms - logarithms.real.max())
        return self.scale * np.exp(path), weights / weights.sum()

    @cached_property
    def _by_logarithm(self) -> TiledFunction:
        # Along a ray that is turned so that the integrand decays, for s in the upper quadrant.
        nodes, weights = self._rule(self._strip / 3, 1, turn=self._strip)
        return TiledFunction(
            lambda w: _weighted_complement(np.exp(w), nodes, weights), 0.8 * self._strip
        )

    def complement(self, s: Array) -> Array:
        """`1 - E[exp(-s X)]`, by quadrature."""
        logarithm = np.log(np.maximum(np.abs(s), 1e-200 / self.scale))
        values = self._by_logarithm(logarithm + 1j * np.minimum(np.abs(np.angle(s)), np.pi / 2))
        return np.where(np.imag(s) < 0, values.conj(), values)

    def matrix_transform(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]`, with steps that resolve the matrix's fastest oscillation."""
        strip, low = self._strip, 0
        for size in sizes:
            values = np.linalg.eigvals(matrix[low : low + size, low : low + size])
            # The eigenvalues of a generator keep an angle of pi / size from the imaginary axis.
            angle = np.arctan2(np.abs(values.real), np.abs(values.imag))[values.imag != 0]
            strip = min(strip, 0.9 * max(angle.min(initial=np.pi), np.pi / size))
            low += size
        return _weighted_exponential(matrix, sizes, *self._rule(strip, len(sizes)))


class Gamma(_Smooth):
    """The gamma law with the given shape and mean."""

    def __init__(self, shape: float, mean: float) -> None:
        self.shape = checks.positive(shape, "shape")
        self.scale = checks.positive(mean, "mean")
        self._strip = min(np.pi / 4, 2 / math.sqrt(self.shape))

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"gamma": {"shape": self.shape, "mean": self.scale}}

    def _moment(self, k: int) -> float:
        return math.prod(self.scale * (1 + j / self.shape) for j in range(k))

    def _log_density(self, u: Array) -> Array:
        return np.asarray(self.shape * (u - np.expm1(u)))

    def _range(self, degree: int) -> tuple[float, float]:
        reach = _DIGITS / self.shape
        spread = math.sqrt(2 * reach)
        return -reach - spread, math.log1p(reach + spread + 4 * degree / self.shape)

    def complement(self, s: Array) -> Array:
        """`1 - (1 + s mean / shape)^-shape`."""
        x = s * self.scale / self.shape
        # NumPy's complex log1p loses the real part of a small argument.
        size = 0.5 * np.log1p(2 * np.real(x) + np.abs(x) ** 2)
        return np.asarray(-np.expm1(-self.shape * (size + 1j * np.angle(1 + x))))


class Lognormal(_Smooth):
    """The law of `exp(N)` for a normal N with mean `mu` and standard deviation `sigma`."""

    def __init__(self, mu: float, sigma: float) -> None:
        self.mu, self.sigma = checks.real(mu, "mu"), checks.positive(sigma, "sigma")
        if abs(self.mu) > 200 or self.sigma > 5:
            raise ModelError("mu must be within 200 of 0, and sigma at most 5")
        self.scale, self._strip = math.exp(self.mu), min(np.pi / 4, 1.5 * self.sigma)

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"lognormal": {"mu": self.mu, "sigma": self.sigma}}

    def _moment(self, k: int) -> float:
        return math.exp(k * self.mu + (k * self.sigma) ** 2 / 2)

    def _log_density(self, u: Array) -> Array:
        return np.asarray(-0.5 * (u / self.sigma) ** 2)

    def _range(self, degree: int) -> tuple[float, float]:
        return -9 * self.sigma, (9 + degree * self.sigma) * self.sigma


class Weibull(_Smooth):
    """The law with `P(X > x) = exp(-(x / scale)^shape)`."""

    def __init__(self, shape: float, scale: float) -> None:
        self.shape, self.scale = checks.positive(shape, "shape"), checks.positive(scale, "scale")
        if self.shape < 0.1:
            raise ModelError(f"must be at least 0.1, not {shape:g}", "shape")
        self._strip = np.pi / 4 / max(1.0, 1.25 * self.shape)

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"weibull": {"shape": self.shape, "scale": self.scale}}

    def _moment(self, k: int) -> float:
        return self.scale**k * math.gamma(1 + k / self.shape)

    def _log_density(self, u: Array) -> Array:
        return np.asarray(self.shape * u - np.exp(self.shape * u))

    def _range(self, degree: int) -> tuple[float, float]:
        return -_DIGITS / self.shape, math.log(2 * _DIGITS + 4 * degree / self.shape) / self.shape
