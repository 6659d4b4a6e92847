"""Exact matrix-analytic solvers for queues with customer types, bursty arrivals and batches."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from matqueue.errors import ConvergenceError, ModelError, UnstableError

if TYPE_CHECKING:
    from matqueue import arrivals, chains, distributions
    from matqueue.queues.batch_qbd.model import BatchProcess
    from matqueue.queues.batch_qbd.queue import BatchQBDQueue
    from matqueue.queues.discrete_bulk.queue import DiscreteBulkQueue
    from matqueue.queues.discrete_marked.queue import DiscreteMarkedQueue
    from matqueue.queues.marked.queue import MarkedQueue
    from matqueue.spec.model import load
    from matqueue.store.frames import read_results

__version__ = "0.1.0"
__all__ = [
    "BatchProcess",
    "BatchQBDQueue",
    "ConvergenceError",
    "DiscreteBulkQueue",
    "DiscreteMarkedQueue",
    "MarkedQueue",
    "ModelError",
    "UnstableError",
    "arrivals",
    "chains",
    "distributions",
    "load",
    "read_results",
]

# Imported on first use: a job that draws a figure should not pay for the solvers, nor the reverse.
_HOMES = {
    "BatchProcess": "queues.batch_qbd.model",
    "BatchQBDQueue": "queues.batch_qbd.queue",
    "DiscreteBulkQueue": "queues.discrete_bulk.queue",
    "DiscreteMarkedQueue": "queues.discrete_marked.queue",
    "MarkedQueue": "queues.marked.queue",
    "load": "spec.model",
    "read_results": "store.frames",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"matqueue.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"matqueue.{name}")
        raise AttributeError(f"module 'matqueue' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
