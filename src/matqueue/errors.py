"""The errors that matqueue raises."""

from collections.abc import Iterator
from contextlib import contextmanager

Field = tuple[str | int, ...]


class ModelError(ValueError):
    """A model, a study or a file is malformed, or a measure makes no sense for the model.

    `field` is the path to the offending value; `source` is its file and line, where known.
    """

    def __init__(self, cause: str, *field: str | int, source: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.field: Field = field
        self.source = source

    def __str__(self) -> str:
        path = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in self.field)
        return ": ".join(part for part in (self.source, path.removeprefix("."), self.cause) if part)


class UnstableError(ModelError):
    """The queue has no steady state. `load` is its traffic intensity."""

    load: float = float("nan")


class UndefinedError(ModelError):
    """A measure of customers who never arrive. A study shows it as a gap."""


class ConvergenceError(ArithmeticError):
    """A numerical method did not reach its accuracy."""


class SelfCheckError(ConvergenceError):
    """A solution contradicts what is known without it, such as the idle share."""


class UnusedParameterWarning(UserWarning):
    """A parameter has no bearing on the model, so its value changes nothing."""


@contextmanager
def within(*field: str | int) -> Iterator[None]:
    """Put `field` in front of the path of a `ModelError` raised inside."""
    try:
        yield
    except ModelError as error:
        if not error.source:
            error.field = (*field, *error.field)
        raise
