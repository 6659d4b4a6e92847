"""The errors that matqueue raises."""

from collections.abc import Iterator
from contextlib import contextmanager

Field = tuple[str | int, ...]


class ModelError(ValueError):
    """A model, a study or a file is malformed, or a measure makes no sense for the model.

    It is a `ValueError`, and is raised for arguments of the wrong type and for models past a size
    limit too. Its message names the file, the field and the cause.

    Parameters
    ----------
    cause : str
        What is wrong.
    *field : str or int
        The path to the offending value; list entries count from 0 here, and from 1 in the message.
    source : str, optional
        Its file and line, where known.

    Examples
    --------
    >>> import matqueue as mq
    >>> try:
    ...     mq.distributions.Exponential(mean=-1)
    ... except mq.ModelError as error:
    ...     print(error.field, error.cause)
    ('mean',) must be above 0, not -1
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
    """The queue has no steady state, so it can be neither solved nor simulated.

    It is a `ModelError`. Ask `Queue.stable` to know beforehand.

    Attributes
    ----------
    load : float
        The queue's traffic intensity.

    Examples
    --------
    >>> import matqueue as mq
    >>> queue = mq.BatchQBDQueue.map_map_1(-3, 3, -2, 2)
    >>> try:
    ...     queue.solve()
    ... except mq.UnstableError as error:
    ...     print(error.load)
    1.5
    """

    load: float = float("nan")


class UndefinedError(ModelError):
    """A measure of customers who never arrive, or of a phase that never occurs.

    It is a `ModelError`. Tables, summaries and studies show such a measure as a gap.

    Examples
    --------
    >>> import matqueue as mq
    >>> law = mq.distributions.Exponential(1)
    >>> queue = mq.MarkedQueue(mq.arrivals.poisson("a", 0.5), {"a": law, "b": law})
    >>> queue.solve().waiting_time("b")
    Traceback (most recent call last):
    matqueue.errors.UndefinedError: no customers of type 'b' arrive, so this measure is not defined
    """


class NotSimulatedError(ModelError, AttributeError):
    """A simulation was asked for a measure that it lacks; `hasattr` takes that for a no."""


class ConvergenceError(ArithmeticError):
    """A numerical method did not reach its accuracy, so there is no result rather than a wrong one.

    It is an `ArithmeticError`. An iteration, an inversion or a solution's check of itself may raise
    it, and so does a quantile that lies further out than an inversion can see.

    Examples
    --------
    >>> import matqueue as mq
    >>> queue = mq.MarkedQueue(mq.arrivals.poisson("a", 0.5), {"a": mq.distributions.Gamma(2, 1)})
    >>> queue.solve().waiting_time().isf(1e-12)
    Traceback (most recent call last):
    matqueue.errors.ConvergenceError: this law's tail is resolved down to 1e-09 only
    """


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
