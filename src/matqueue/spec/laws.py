"""Distributions and matrices in a model file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, WithJsonSchema

from matqueue import checks, distributions
from matqueue.base import Array, Time
from matqueue.distributions.mixture import InputLaw
from matqueue.errors import ModelError, within
from matqueue.spec import matrices
from matqueue.spec.expressions import evaluate
from matqueue.spec.schema import SCALAR, Number, Scope, Section, Whole


def _matrix(given: Any, info: ValidationInfo) -> Array:
    scope = info.context or Scope()
    return matrices.matrix(given, scope.parameters, scope.folder)


def _vector(given: Any, info: ValidationInfo) -> Array:
    scope = info.context or Scope()
    return matrices.matrix(given, scope.parameters, scope.folder, vector=True)


def _pmf(given: Any, info: ValidationInfo) -> dict[float, float]:
    """Keys are expressions too; those that come out equal add up."""
    if not isinstance(given, Mapping) or not given:
        raise ModelError("must map each value to its probability, such as {1: 0.8, 2: 0.2}")
    parameters, masses = (info.context or Scope()).parameters, dict[float, float]()
    for key, mass in given.items():
        with within(str(key)):
            value, chance = evaluate(key, parameters), evaluate(mass, parameters)
            if chance < -1e-14:
                raise ModelError(f"a probability cannot be negative, but this is {chance:g}")
            masses[value] = masses.get(value, 0.0) + max(chance, 0.0)
    return masses


_FILE = {
    "type": "object",
    "properties": {"file": {"type": "string"}, "variable": {"type": "string"}},
    "required": ["file"],
    "additionalProperties": False,
}
_ARRAY = WithJsonSchema({"anyOf": [{"type": ["array", "string", "number"]}, _FILE]})
Matrix = Annotated[Any, PlainValidator(_matrix), _ARRAY]
Vector = Annotated[Any, PlainValidator(_vector), _ARRAY]
Pmf = Annotated[
    Any, PlainValidator(_pmf), WithJsonSchema({"type": "object", "additionalProperties": SCALAR})
]


class Mean(Section):
    """A law with one parameter."""

    mean: Number


class Exponential(Section):
    """By its mean or its rate."""

    mean: Number | None = None
    rate: Number | None = None


class Erlang(Section):
    """`mean` is that of the whole time."""

    phases: Whole
    mean: Number


class PhaseType(Section):
    """T holds rates for a continuous time, and probabilities for slots and batch sizes."""

    alpha: Vector
    T: Matrix


class Gamma(Section):
    """By its shape, and its mean or its scale."""

    shape: Number
    mean: Number | None = None
    scale: Number | None = None


class Weibull(Gamma):
    """By its shape, and its mean or its scale."""


class Uniform(Section):
    """On an interval; for slots and batch sizes, on its whole numbers."""

    low: Number
    high: Number


class Lognormal(Section):
    """By `mu` and `sigma` of its logarithm, or by its own `mean` and `std`."""

    mu: Number | None = None
    sigma: Number | None = None
    mean: Number | None = None
    std: Number | None = None


class Law(Section):
    """Exactly one of these keys."""

    deterministic: Number | None = None
    pmf: Pmf | None = None
    geometric: Mean | None = None
    exponential: Exponential | None = None
    erlang: Erlang | None = None
    phase_type: PhaseType | None = None
    gamma: Gamma | None = None
    uniform: Uniform | None = None
    lognormal: Lognormal | None = None
    weibull: Weibull | None = None
    mixture: Annotated[list["Part"], Field(min_length=1)] | None = None

    def build(self, time: Time) -> InputLaw:
        """`time` is "discrete" for a batch size too."""
        name = self.one_of(*Law.model_fields)
        with within(name):
            return _build(name, getattr(self, name), time)


class Part(Law):
    """One law of a mixture."""

    weight: Number


def _build(name: str, given: Any, time: Time) -> InputLaw:
    match name:
        case "deterministic":
            return distributions.Deterministic(given)
        case "pmf":
            return distributions.Finite(given)
        case "geometric":
            return distributions.Geometric(given.mean)
        case "exponential":
            by_rate = given.one_of("mean", "rate") == "rate"
            mean = 1 / checks.positive(given.rate, "rate") if by_rate else given.mean
            return distributions.Exponential(mean)
        case "erlang":
            return distributions.Erlang(given.phases, given.mean)
        case "phase_type" if time == "discrete":
            return distributions.DiscretePhaseType(given.alpha, given.T)
        case "phase_type":
            return distributions.PhaseType(given.alpha, given.T)
        case "uniform" if time == "discrete":
            low = checks.whole(given.low, "low", 1)
            checks.order(high := checks.whole(given.high, "high", low), "the largest value")
            return distributions.Finite(dict.fromkeys(range(low, high + 1), 1 / (high - low + 1)))
        case "uniform":
            return distributions.Uniform(given.low, given.high)
        case "gamma" | "weibull":
            return _by_shape(name, given)
        case "lognormal":
            return _lognormal(given)
    parts = []
    for index, part in enumerate(given):
        with within(index):
            parts.append(part.build(time))
    return distributions.Mixture([part.weight for part in given], parts)


def _by_shape(name: str, given: Any) -> InputLaw:
    key = given.one_of("mean", "scale")
    size = checks.positive(getattr(given, key), key)
    if name == "gamma":
        return distributions.Gamma(given.shape, size * (given.shape if key == "scale" else 1))
    unit_mean = distributions.Weibull(given.shape, 1).mean()
    return distributions.Weibull(given.shape, size / (unit_mean if key == "mean" else 1))


def _lognormal(given: Any) -> InputLaw:
    keys = given.given("mu", "sigma", "mean", "std")
    if keys == ["mu", "sigma"]:
        return distributions.Lognormal(given.mu, given.sigma)
    if keys != ["mean", "std"]:
        raise ModelError("needs either mu and sigma, or mean and std")
    ratio = checks.positive(given.std, "std") / checks.positive(given.mean, "mean")
    variance = float(np.log1p(min(ratio, 1e100) ** 2))
    return distributions.Lognormal(math.log(given.mean) - variance / 2, math.sqrt(variance))


def optional_count(law: Law | None, key: str) -> InputLaw | None:
    """A batch size that may be left out."""
    with within(key):
        return law.build("discrete") if law else None
