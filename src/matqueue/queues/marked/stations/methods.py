"""Which exact method covers a model, and if none does, what is in the way."""

from collections.abc import Iterable, Mapping

from matqueue.distributions.duration import Duration
from matqueue.distributions.exponential import Exponential, PhaseType
from matqueue.distributions.finite import Finite
from matqueue.errors import UnsupportedError
from matqueue.linalg.identities import quick_or_careful
from matqueue.queues.base import Queue
from matqueue.queues.marked.batches.steady import Batches
from matqueue.queues.marked.priorities.steady import Priorities
from matqueue.queues.marked.renewal import FIT
from matqueue.queues.marked.station import Model
from matqueue.queues.marked.stations.counted import Counted
from matqueue.queues.marked.stations.departures import Departures
from matqueue.queues.marked.stations.fixed import Fixed
from matqueue.queues.marked.stations.gaps import Gaps
from matqueue.queues.marked.stations.solution import StationSolution
from matqueue.queues.marked.stations.steady import Steady
from matqueue.queues.marked.stations.virtual import VirtualWait

_FEW_PHASES = 30
"""With one server and a room, a phase-type law of more phases is quicker as any other law."""


def _refusal(feature: str, nearest: str, *field: str) -> UnsupportedError:
    return UnsupportedError(f"no exact method covers {feature}; {nearest}, one does", *field)


def _are_equal(laws: Iterable[Duration]) -> bool:
    first, *others = laws
    return all(law is first or law.describe() == first.describe() for law in others)


def _phase_types(laws: Mapping[str, Duration], beside: str) -> dict[str, PhaseType]:
    found = {name: law.exact_phase_type() for name, law in laws.items()}
    if None in found.values():
        raise _refusal(
            f"{beside} beside service that is not phase-type", f"with {FIT} as the service"
        )
    return {name: law for name, law in found.items() if law is not None}


def solution_of(queue: Queue, model: Model) -> StationSolution:
    """Raises `UnsupportedError` unless a method covers the model within its limits."""
    station, arrivals = model.station, model.traffic.arrivals
    laws = {name: law for name, law in model.traffic.service.items() if arrivals.rate(name)}
    patience = station.patience
    if station.batching:
        if (
            station.servers > 1
            or station.waiting_room is not None
            or patience
            or len(station.priority) > 1
        ):
            feature = "batching beside several servers, a room, patience or priorities"
            raise _refusal(feature, "without either of the two", "batching")
        if model.renewal:
            raise _refusal(
                "batching beside gaps that are not phase-type", f"with {FIT} as the gaps"
            )
        return StationSolution(queue, model, Batches(model, station.batching))
    if len(station.priority) > 1:
        if station.servers > 1 or station.waiting_room is not None or patience:
            feature = "priorities beside several servers, a room or patience"
            raise _refusal(feature, "without either of the two", "priority")
        if model.renewal:
            feature = "priorities beside gaps that are not phase-type"
            raise _refusal(feature, f"with {FIT} as the gaps", "priority")
        return StationSolution(queue, model, Priorities(model))
    if model.renewal:
        return StationSolution(queue, model, _with_gaps(model, laws, impatient=bool(patience)))
    fixed_patience = all(isinstance(law, Finite) for law in patience.values())
    if station.waiting_room is not None or not fixed_patience:
        return StationSolution(queue, model, _bounded(model, laws, patience))
    first = next(iter(laws.values()))
    is_fixed = isinstance(first, Finite) and len(first.values) == 1 and first.mean() > 0
    if is_fixed and not patience and _are_equal(laws.values()):
        return StationSolution(queue, model, Fixed(model, first.mean()))
    phase_types = _phase_types(laws, "patience" if patience else "several servers")
    return quick_or_careful(
        lambda: StationSolution(queue, model, VirtualWait(model, phase_types, careful=False)),
        lambda: StationSolution(queue, model, VirtualWait(model, phase_types, careful=True)),
    )


def _with_gaps(model: Model, laws: Mapping[str, Duration], *, impatient: bool) -> Steady:
    assert model.renewal
    if impatient or model.station.waiting_room is not None or len(model.renewal.streams) > 1:
        feature = "gaps that are not phase-type beside a room, patience or other arrivals"
        raise _refusal(feature, f"with {FIT} as the gaps", "arrivals")
    return Gaps(model, _phase_types(laws, "several servers"), model.renewal.sources[0].gap)


def _bounded(
    model: Model, laws: Mapping[str, Duration], patience: Mapping[str, Duration]
) -> Steady:
    """By a room, or by a patience that is not fixed."""
    room, servers = model.station.waiting_room, model.station.servers
    patience, impatience = {} if room == 0 else patience, 0.0
    if patience:
        first = next(iter(patience.values())).exact_phase_type()
        if not (
            first
            and first.order == 1
            and len(patience) == len(laws)
            and _are_equal(patience.values())
        ):
            nearest = "with one exponential patience for all, or without a room and with a pmf"
            raise _refusal("this patience", nearest, "patience")
        impatience = float(first.exits[0])
    singly = len(model.traffic.D0) == 1 and all(s.single for s in model.traffic.streams)
    if not (singly or _are_equal(laws.values())):
        feature = f"{'exponential patience' if patience else 'a room'} for bursty or batched types"
        raise _refusal(f"{feature} with different services", "with one service law for all")
    if room == 0 and singly and all(law.mean() for law in laws.values()):
        # Erlang's loss system depends on the service through its mean alone (Sevastyanov 1957).
        rates = {name: model.traffic.arrivals.rate(name) for name in laws}
        mean = sum(rates[name] * laws[name].mean() for name in laws) / sum(rates.values())
        return Counted(model, dict.fromkeys(laws, Exponential(mean)), 0.0)
    orders = [getattr(law.exact_phase_type(), "order", _FEW_PHASES + 1) for law in laws.values()]
    if servers == 1 and not patience and max(orders) > _FEW_PHASES:
        return Departures(model)
    return Counted(
        model, _phase_types(laws, "patience" if patience else "several servers"), impatience
    )
