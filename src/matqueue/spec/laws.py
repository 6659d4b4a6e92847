"""Laws in a model file. Their keys and fields come from the laws' own declarations."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Annotated, Any

from pydantic import Field, PlainValidator, ValidationInfo, WithJsonSchema, create_model

from matqueue.base import Time
from matqueue.distributions.inputs import LAWS, Form, Holds, InputLaw
from matqueue.errors import within
from matqueue.samplers import Sampler
from matqueue.spec.schema import Number, Section, Whole, validated
from matqueue.spec.values import Matrix, Pmf, Vector

SECTION_NAMED = "section"
"""Marks the place of a law in a JSON Schema, until `editor` refers to its definition."""


@dataclass(frozen=True)
class GivenLaw:
    """A law as it is written. What it means may depend on the model's time base."""

    section: Section

    def build(self, time: Time) -> InputLaw:
        """`time` is "discrete" for a batch size too."""
        key = self.section.one_of(*LAWS)
        owners, given = LAWS[key], getattr(self.section, key)
        law = owners.get(time) or owners.get(None) or next(iter(owners.values()))
        with within(key):
            if law.form.bare is None:
                given = {name: value for name, value in given if value is not None}
            elif law.form.bare is Holds.WEIGHTED_LAWS:
                given = [_weighted(index, part, time) for index, part in enumerate(given)]
            return law.from_file(given, time)


def _weighted(index: int, part: Any, time: Time) -> tuple[float, InputLaw]:
    with within(index):
        return part.section.weight, part.build(time)


def _given(given: Any, info: ValidationInfo) -> GivenLaw:
    return GivenLaw(validated(law_sections()["Law"], given, info.context))


def _given_part(given: Any, info: ValidationInfo) -> GivenLaw:
    return GivenLaw(validated(law_sections()["Part"], given, info.context))


def _sampler(given: Any, time: Time) -> Sampler:
    return GivenLaw(validated(law_sections()["Law"], given)).build(time).sampler()


Law = Annotated[GivenLaw, PlainValidator(_given), WithJsonSchema({SECTION_NAMED: "Law"})]
_Part = Annotated[GivenLaw, PlainValidator(_given_part), WithJsonSchema({SECTION_NAMED: "Part"})]
TimeSampler = Annotated[Any, PlainValidator(partial(_sampler, time="continuous"))]
CountSampler = Annotated[Any, PlainValidator(partial(_sampler, time="discrete"))]
"""A law, of which the simulator gets the sampler and nothing else."""

_TYPES: dict[Holds, Any] = {
    Holds.NUMBER: Number,
    Holds.WHOLE: Whole,
    Holds.VECTOR: Vector,
    Holds.MATRIX: Matrix,
    Holds.MASSES: Pmf,
    Holds.WEIGHTED_LAWS: Annotated[list[_Part], Field(min_length=1)],
}


def law_sections() -> dict[str, type[Section]]:
    """`Law`, with a key for each law that is defined by now, and `Part`, which adds a weight."""
    return _sections(tuple(next(iter(owners.values())) for owners in LAWS.values()))


@lru_cache(maxsize=1)
def _sections(laws: tuple[type[InputLaw], ...]) -> dict[str, type[Section]]:
    keys: dict[str, Any] = {law.form.key: (_type_of(law.form) | None, None) for law in laws}
    one = create_model("Law", __base__=Section, __doc__="Exactly one of these keys.", **keys)
    part = create_model("Part", __base__=one, __doc__="One law of a mixture.", weight=(Number, ...))
    return {"Law": one, "Part": part}


def _type_of(form: Form) -> Any:
    if form.bare:
        return _TYPES[form.bare]
    fields: dict[str, Any] = {name: (_TYPES[holds], ...) for name, holds in form.required.items()}
    fields |= {name: (_TYPES[holds] | None, None) for name, holds in form.optional.items()}
    return create_model(form.key.title().replace("_", ""), __base__=Section, **fields)


def optional_count(law: GivenLaw | None, key: str) -> InputLaw | None:
    """A batch size that may be left out."""
    with within(key):
        return law.build("discrete") if law else None
