"""From a model file, or the model of a study file, to a queue."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matqueue import checks
from matqueue.errors import Field, ModelError, UnusedParameterWarning, within
from matqueue.kinds import KINDS
from matqueue.spec.document import MAX_DEPTH, Document, read_document
from matqueue.spec.expressions import Value, names_in, resolve_parameters, spelled
from matqueue.spec.schema import Scope, validated
from matqueue.spec.usage import WatchedParameters, names_in_cases, with_dependencies

if TYPE_CHECKING:
    from matqueue.queues.base import Queue

_LONGEST_INHERITANCE = 20
"""A longer chain of files is taken for a circle."""


@dataclass(frozen=True)
class ModelSource:
    """A model whose parameters are still open. `layers` are the studies that override them."""

    document: Document
    layers: tuple[Document, ...] = ()

    @classmethod
    def of(cls, document: Document) -> "ModelSource":
        """Follows `model:` from study to study, until it comes to a model."""
        layers: list[Document] = []
        while "model" in document.data and "kind" not in document.data:
            layers.insert(0, document)
            target = document.data["model"]
            with document.located(), within("model"):
                if len(layers) > _LONGEST_INHERITANCE:
                    raise ModelError("the files inherit from one another in a circle")
                if isinstance(target, Mapping):
                    document = document.part("model")
                    break
                path = document.file(str(target))
                if not isinstance(target, str) or not os.path.exists(path):  # noqa: PTH110
                    raise ModelError(f"must be a model, or the path of one; no such file: {path}")
            document = read_document(Path(os.path.normpath(path)))
        return cls(document, tuple(layers))

    def declared(self) -> dict[str, object]:
        """The parameters as written, each from the last file that sets it."""
        result: dict[str, object] = {}
        for document in (self.document, *self.layers):
            given = document.data.get("parameters") or {}
            with document.located(), within("parameters"):
                if not isinstance(given, Mapping):
                    raise ModelError("must hold keys and values")
            result |= {str(name): value for name, value in given.items()}
        return result

    def parameters(self, overrides: Mapping[str, object] | None = None) -> dict[str, Value]:
        """The value of every parameter."""
        declared = self.declared()
        try:
            for name in overrides or {}:
                checks.choice("parameter", name, declared)
            with within("parameters"):
                return resolve_parameters(declared | dict(overrides or {}))
        except ModelError as error:
            culprit = error.field[-1] if error.field else None
            owners = [d for d in self.layers if culprit in (d.data.get("parameters") or {})]
            with (owners[-1] if owners else self.document).located():
                raise

    def build(self, parameters: Mapping[str, Value]) -> "Queue":
        """The checked queue."""
        jumps: dict[Field, Field] = {}
        with self.document.located(jumps):
            data = _selected(self.document.data, parameters, (), (), jumps)
            if data.get("kind") is None:
                known = {key for kind in KINDS.values() for key in kind.file().model_fields}
                if strange := [key for key in data if key not in known]:
                    key = strange[0]
                    raise ModelError(checks.unknown("key", key, sorted(known | {"model"})), key)
                raise ModelError(f"is missing; it is one of {', '.join(KINDS)}", "kind")
            with within("kind"):
                section = KINDS[checks.choice("kind", str(data["kind"]), KINDS)].file()
            queue: Queue = validated(section, data, Scope(parameters, self.document.folder)).build()
            return queue

    def mentioned(self) -> set[str]:
        """The names in cases that may not be chosen, and in the conditions of studies."""
        conditions = [m.get("where") for layer in self.layers for m in _mappings(layer.data)]
        names = {name for condition in conditions for name in names_in(condition)}
        return names | set(names_in_cases(self.document.data))

    def checked(self, overrides: Mapping[str, object] | None = None) -> tuple["Queue", list[str]]:
        """The queue, and a warning for each parameter that has no bearing on it."""
        given, declared = dict(overrides or {}), self.declared()
        parameters = WatchedParameters(self.parameters(given))
        queue = self.build(parameters)
        effective = with_dependencies(parameters.read, declared | given)
        messages = [self.unused(name, changed=True) for name in given if name not in effective]
        idle = [name for name in declared if name not in effective and name not in given]
        if idle:
            possible = with_dependencies(effective | self.mentioned(), declared)
            messages += [self.unused(name, changed=False) for name in idle if name not in possible]
        return queue, messages

    def unused(self, name: str, *, changed: bool) -> str:
        """The warning for a parameter, with the place where it is declared."""
        owner = next(
            d
            for d in (*self.layers[::-1], self.document)
            if name in (d.data.get("parameters") or {})
        )
        cause = "nothing in the model uses it" + ", so its value changes nothing" * changed
        return str(
            ModelError(
                cause, *owner.root, "parameters", name, source=owner.place("parameters", name)
            )
        )

    def files(self) -> list[Path]:
        """The matrix files that the model may read."""
        names = {node["file"] for node in _mappings(self.document.data) if _names_file(node)}
        return [self.document.file(name) for name in sorted(names)]


def _names_file(node: Mapping[str, Any]) -> bool:
    return isinstance(node.get("file"), str)


def _mappings(node: Any) -> Iterator[Mapping[str, Any]]:
    if isinstance(node, Mapping):
        yield node
    if isinstance(node, Mapping | list):
        for child in node.values() if isinstance(node, Mapping) else node:
            yield from _mappings(child)


def _selected(
    node: Any,
    parameters: Mapping[str, Value],
    where: Field,
    origin: Field,
    jumps: dict[Field, Field],
) -> Any:
    """The data with each `{select: parameter, cases: {...}}` replaced by its chosen case."""
    if len(origin) > 2 * MAX_DEPTH:
        raise ModelError(f"is nested deeper than {MAX_DEPTH}")
    if isinstance(node, list):
        return [
            _selected(item, parameters, (*where, i), (*origin, i), jumps)
            if isinstance(item, list | Mapping)
            else item
            for i, item in enumerate(node)
        ]
    if not isinstance(node, Mapping):
        return node
    if isinstance(node.get("select"), str):
        with within(*where):
            if set(node) != {"select", "cases"} or not isinstance(node["cases"], Mapping):
                raise ModelError("select goes with `cases`, and nothing else")
            cases = {str(key): case for key, case in node["cases"].items()}
            name = checks.choice("parameter", node["select"], parameters)
            key = checks.choice(f"value of {name}", spelled(parameters[name]), cases)
        jumps[where] = origin = (*origin, "cases", key)
        return _selected(cases[key], parameters, where, origin, jumps)
    return {
        key: _selected(value, parameters, (*where, str(key)), (*origin, str(key)), jumps)
        for key, value in node.items()
    }


def model_source(source: str | os.PathLike[str] | Mapping[str, Any]) -> ModelSource:
    """Read a file, or take a mapping of the same shape."""
    if isinstance(source, Mapping):
        return ModelSource.of(Document(source))
    checks.instance(source, str | os.PathLike, "source", "the path of a file, or a mapping")
    return ModelSource.of(read_document(Path(source)))


def load(
    source: str | os.PathLike[str] | Mapping[str, Any],
    parameters: Mapping[str, float | str] | None = None,
) -> "Queue":
    """Read a queue from a model file, a study file, or a mapping of the same shape.

    Parameters
    ----------
    source : path or dict
        A YAML or JSON file, or what such a file would hold; `Queue.describe` gives one.
    parameters : dict, optional
        Overrides the file's parameters, with numbers, expressions or words.

    Returns
    -------
    Queue
        Of the class that the file's `kind` names. It is checked but not solved.

    Raises
    ------
    ModelError
        If the file cannot be read or is malformed. It names the file, the line and the field.

    Warns
    -----
    UnusedParameterWarning
        For a parameter that has no bearing on the model.

    Examples
    --------
    >>> import matqueue as mq
    >>> model = {
    ...     "kind": "marked",
    ...     "parameters": {"rate": 1},
    ...     "arrivals": {"poisson": {"rate": "rate"}},
    ...     "service": {"job": {"deterministic": 0.25}},
    ... }
    >>> mq.load(model, parameters={"rate": 3}).load
    0.75
    """
    if parameters is not None:
        checks.instance(parameters, Mapping, "parameters", "a mapping from names to values")
    queue, unused = model_source(source).checked(parameters)
    for message in unused:
        warnings.warn(message, UnusedParameterWarning, stacklevel=2)
    return queue
