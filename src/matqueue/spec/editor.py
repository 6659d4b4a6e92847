"""JSON Schemas of model and study files, for editors."""

from typing import Any

from pydantic import TypeAdapter

from matqueue.spec.kinds import BatchQBD, DiscreteBulk, Marked
from matqueue.spec.study import StudyFile

_SELECT = {
    "type": "object",
    "properties": {"select": {"type": "string"}, "cases": {"type": "object"}},
    "required": ["select", "cases"],
    "additionalProperties": False,
}
_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def _model() -> dict[str, Any]:
    schema = TypeAdapter[Any](Marked | DiscreteBulk | BatchQBD).json_schema()
    for section in schema["$defs"].values():
        for name, value in section["properties"].items():
            if name not in ("kind", "parameters", "description"):
                if isinstance(value.get("additionalProperties"), dict):
                    value["additionalProperties"] = {
                        "anyOf": [value["additionalProperties"], _SELECT]
                    }
                section["properties"][name] = {"anyOf": [value, _SELECT]}
    return schema


def json_schema(what: str) -> dict[str, Any]:
    """Of a "model" or a "study"."""
    model = _model()
    if what == "model":
        return _DIALECT | model
    study = StudyFile.model_json_schema()
    study["$defs"] |= model.pop("$defs")
    study["properties"]["model"] = {"anyOf": [{"type": "string"}, model]}
    return _DIALECT | study
