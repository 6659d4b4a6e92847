"""Matrices, vectors and tables of probabilities, as the fields of a section."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from matqueue.base import Array
from matqueue.errors import ModelError, within
from matqueue.spec import matrices
from matqueue.spec.expressions import evaluate
from matqueue.spec.schema import SCALAR, Scope

_NOISE = 1e-14
"""An expression for a probability, such as 1 - 0.7 - 0.3, may land this far below zero."""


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
            if chance < -_NOISE:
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
