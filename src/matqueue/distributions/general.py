"""The gamma, lognormal and Weibull laws."""

import math
import warnings
from typing import Any

import numpy as np
import scipy

from matqueue import checks
from matqueue.base import HUGE, Array, as_call
from matqueue.distributions.inputs import Form, Holds
from matqueue.distributions.smooth import SmoothDuration
from matqueue.distributions.weighted import DIGITS
from matqueue.errors import ModelError
from matqueue.samplers import Formula, Sampler, Then, Variate

_WIDEST_STRIP = np.pi / 4
"""Half the angle within which `exp(-s X)` decays, so that a path may be turned by as much."""
_NORMAL_STRIP, _NORMAL_REACH = 1.5, 9
"""In sigmas: a normal density grows threefold within the first, and ends within the second."""
_LARGEST_MU, _LARGEST_SIGMA = 200, 5
"""Beyond these, the third moment or the quadrature's range leaves double precision."""
_WEIBULL_STRIP = 1.25
"""Over this times the shape, the widest strip keeps clear of where the density explodes."""
_LEAST_WEIBULL_SHAPE = 0.1
"""The quadrature then spans 180 orders of magnitude, and a smaller shape would underflow."""
_MEAN_OR_SCALE = dict.fromkeys(("mean", "scale"), Holds.NUMBER)


class Gamma(SmoothDuration):
    """The gamma law, by its shape and either its mean or its scale.

    In a model file it is `{gamma: {shape: 2, mean: 3}}`, or with `scale`.

    Parameters
    ----------
    shape : float
        Above 0, and not only whole. The squared coefficient of variation is `1 / shape`.
    mean : float, optional
        Above 0. Unlike in `scipy.stats`, this is the second positional argument.
    scale : float, optional
        In the place of the mean, which is then `shape * scale`.

    Raises
    ------
    ModelError
        Unless just one of `mean` and `scale` is given, and all numbers are above 0.

    Examples
    --------
    >>> import matqueue as mq
    >>> mq.distributions.Gamma(2, 3)
    Gamma(shape=2, mean=3)
    >>> mq.distributions.Gamma(2, scale=3).mean()
    6.0
    """

    form = Form("gamma", {"shape": Holds.NUMBER}, _MEAN_OR_SCALE)

    def __init__(
        self, shape: float, mean: float | None = None, *, scale: float | None = None
    ) -> None:
        self.shape = checks.positive(shape, "shape")
        key = checks.one_of(mean=mean, scale=scale)
        self._scale = None if scale is None else checks.positive(scale, key)
        self._unit = checks.positive(self._scale * self.shape if self._scale else mean, key)
        self._strip = min(_WIDEST_STRIP, 2 / math.sqrt(self.shape))

    @property
    def scale(self) -> float:
        """The `scale` that was given.

        For a law that was given by its mean, this has always been that mean. It stays so, with a
        warning, since programs may rely on it.
        """
        if self._scale is None:
            message = "this is the mean of a Gamma(shape, mean); its scale is mean() / shape"
            warnings.warn(message, FutureWarning, stacklevel=2)
        return self._scale or self._unit

    def _fields(self) -> dict[str, Any]:
        return {"shape": self.shape, "mean": self._unit}

    def __repr__(self) -> str:
        size = {"scale": self._scale} if self._scale else {"mean": self._unit}
        return as_call("Gamma", shape=self.shape, **size)

    def _scipy(self) -> Any:
        return scipy.stats.gamma(self.shape, scale=self._unit / self.shape)

    def sampler(self) -> Sampler:
        """A scaled gamma variate."""
        return Formula(Variate.GAMMA, scale=self._unit / self.shape, shape=self.shape)

    def _moment(self, k: int) -> float:
        return math.prod(self._unit * (1 + j / self.shape) for j in range(k))

    def _log_density(self, u: Array) -> Array:
        return np.asarray(self.shape * (u - np.expm1(u)))

    def _range(self, degree: int) -> tuple[float, float]:
        reach = DIGITS / self.shape
        spread = math.sqrt(2 * reach)
        return -reach - spread, math.log1p(reach + spread + 4 * degree / self.shape)

    def complement(self, s: Array) -> Array:
        """`1 - (1 + s mean / shape)^-shape`."""
        x = s * self._unit / self.shape
        # NumPy's complex log1p loses the real part of a small argument.
        size = np.log1p(2 * np.real(x) + np.abs(x) ** 2) / 2
        return np.asarray(-np.expm1(-self.shape * (size + 1j * np.angle(1 + x))))


class Lognormal(SmoothDuration):
    """The law of `exp(N)` for a normal N: by the parameters of N, or by its own mean and spread.

    In a model file it is `{lognormal: {mean: 2, std: 1}}`, or with `mu` and `sigma`.

    Parameters
    ----------
    mu, sigma : float, optional
        The mean and the standard deviation of the logarithm. `mu` is within 200 of 0, and `sigma`
        above 0 and at most 5.
    mean, std : float, optional
        In their place, those of the time itself.

    Raises
    ------
    ModelError
        Unless just one of the two pairs is given, within those bounds.

    Examples
    --------
    >>> import matqueue as mq
    >>> law = mq.distributions.Lognormal(mean=5, std=10)
    >>> round(law.ppf(0.5), 4), round(law.std(), 4)
    (2.2361, 10.0)
    """

    form = Form("lognormal", optional=dict.fromkeys(("mu", "sigma", "mean", "std"), Holds.NUMBER))

    def __init__(
        self,
        mu: float | None = None,
        sigma: float | None = None,
        *,
        mean: float | None = None,
        std: float | None = None,
    ) -> None:
        self._given = {"mu": mu, "sigma": sigma, "mean": mean, "std": std}
        given = [value is not None for value in self._given.values()]
        if given == [False, False, True, True]:
            mean = checks.positive(mean, "mean")
            variance = float(np.log1p(min(checks.positive(std, "std") / mean, HUGE) ** 2))
            mu, sigma = math.log(mean) - variance / 2, math.sqrt(variance)
        elif given != [True, True, False, False]:
            raise ModelError("needs either mu and sigma, or mean and std")
        self.mu, self.sigma = checks.real(mu, "mu"), checks.positive(sigma, "sigma")
        if abs(self.mu) > _LARGEST_MU or self.sigma > _LARGEST_SIGMA:
            raise ModelError(
                f"mu must be within {_LARGEST_MU} of 0, and sigma at most {_LARGEST_SIGMA}"
            )
        self.scale = self._unit = math.exp(self.mu)
        self._strip = min(_WIDEST_STRIP, _NORMAL_STRIP * self.sigma)

    def _fields(self) -> dict[str, Any]:
        return {"mu": self.mu, "sigma": self.sigma}

    def __repr__(self) -> str:
        return as_call("Lognormal", **self._given)

    def _scipy(self) -> Any:
        return scipy.stats.lognorm(self.sigma, scale=self.scale)

    def sampler(self) -> Sampler:
        """The exponential of a normal variate."""
        return Formula(Variate.NORMAL, offset=self.mu, scale=self.sigma, then=Then.EXP)

    def _moment(self, k: int) -> float:
        return math.exp(k * self.mu + (k * self.sigma) ** 2 / 2)

    def _log_density(self, u: Array) -> Array:
        return np.asarray(-((u / self.sigma) ** 2) / 2)

    def _range(self, degree: int) -> tuple[float, float]:
        return -_NORMAL_REACH * self.sigma, (_NORMAL_REACH + degree * self.sigma) * self.sigma


class Weibull(SmoothDuration):
    """The law with `P(X > x) = exp(-(x / scale)^shape)`.

    In a model file it is `{weibull: {shape: 2, mean: 3}}`, or with `scale`.

    Parameters
    ----------
    shape : float
        At least 0.1. Below 1 the tail is heavier than exponential.
    scale : float, optional
        Above 0.
    mean : float, optional
        In the place of the scale.

    Raises
    ------
    ModelError
        Unless just one of `scale` and `mean` is given, and the numbers are within those bounds.

    Examples
    --------
    >>> import matqueue as mq
    >>> mq.distributions.Weibull(0.5, mean=4)
    Weibull(shape=0.5, scale=2)
    """

    form = Form("weibull", {"shape": Holds.NUMBER}, _MEAN_OR_SCALE)

    def __init__(
        self, shape: float, scale: float | None = None, *, mean: float | None = None
    ) -> None:
        self.shape = checks.positive(shape, "shape")
        if self.shape < _LEAST_WEIBULL_SHAPE:
            raise ModelError(f"must be at least {_LEAST_WEIBULL_SHAPE}, not {shape:g}", "shape")
        if checks.one_of(mean=mean, scale=scale) == "mean":
            scale = checks.positive(mean, "mean") / math.gamma(1 + 1 / self.shape)
        self.scale = self._unit = checks.positive(scale, "scale")
        self._strip = _WIDEST_STRIP / max(1.0, _WEIBULL_STRIP * self.shape)

    def _fields(self) -> dict[str, Any]:
        return {"shape": self.shape, "scale": self.scale}

    def _scipy(self) -> Any:
        return scipy.stats.weibull_min(self.shape, scale=self.scale)

    def sampler(self) -> Sampler:
        """A power of an exponential variate."""
        return Formula(Variate.EXPONENTIAL, scale=self.scale, power=1 / self.shape)

    def _moment(self, k: int) -> float:
        return self.scale**k * math.gamma(1 + k / self.shape)

    def _log_density(self, u: Array) -> Array:
        return np.asarray(self.shape * u - np.exp(self.shape * u))

    def _range(self, degree: int) -> tuple[float, float]:
        return -DIGITS / self.shape, math.log(2 * DIGITS + 4 * degree / self.shape) / self.shape
