"""Several servers and a finite room, from input to answer; one process, one thread."""

from collections.abc import Iterator
from typing import Any

from line_solver.api.qsys import qsys_mapg1k, qsys_mapmc, qsys_mapphc
from most_queue.random.map_ph import MAPParams, PHParams
from most_queue.theory.matrix.map_phc import MapPhCCalc

import matqueue as mq
from benchmarks import inputs
from benchmarks.measure import Job, Pair, compared
from matqueue.arrivals import MarkedArrivals
from matqueue.distributions import Gamma, PhaseType


def map_ph_c(m: int, n: int, c: int, peer: str) -> Pair:
    """The mean wait."""
    D0, D1, alpha, T = inputs.map_ph_c(m, n, c)

    def ours() -> float:
        queue = mq.MarkedQueue(MarkedArrivals(D0, D1=D1), PhaseType(alpha, T), servers=c)
        return queue.solve().waiting_time().mean()

    def most_queue() -> Any:
        solver = MapPhCCalc(n=c)
        solver.set_sources(MAPParams(D0=D0, D1=D1))
        solver.set_servers(PHParams(alpha=alpha, T=T))
        return solver.run().w[0]

    peers: dict[str, Job] = {
        "qsys_mapphc": lambda: qsys_mapphc(D0, D1, alpha, T, c).meanWaitingTime,
        "qsys_mapmc": lambda: qsys_mapmc(D0, D1, -T[0, 0], c).meanWaitingTime,
        "MapPhCCalc": most_queue,
    }
    return ours, peers[peer]


def map_gamma_1() -> Pair:
    """The peer counts the one in service among the places."""
    D0, D1 = inputs.marked_map(10, 1, 1.0)
    law = {"type": "gamma", "alpha": 2.5, "theta": 0.4}

    def ours() -> float:
        queue = mq.MarkedQueue(MarkedArrivals(D0, D1=D1), Gamma(2.5, scale=0.4), waiting_room=200)
        return queue.solve().loss_probability()

    return ours, lambda: qsys_mapg1k(D0, D1, law, 201)["lossProbability"]


WORK = [
    ("m, n, c = 2, 2, 16", "qsys_mapphc", 100, lambda: map_ph_c(2, 2, 16, "qsys_mapphc")),
    ("2, 3, 12", "MapPhCCalc", 3, lambda: map_ph_c(2, 3, 12, "MapPhCCalc")),
    ("10, 1, 20", "qsys_mapmc", None, lambda: map_ph_c(10, 1, 20, "qsys_mapmc")),
    ("MAP/gamma/1, 10 phases, room 200: the loss", "qsys_mapg1k", 20, map_gamma_1),
]


def rows() -> Iterator[list[str]]:
    """A ratio counts only if the answers agree to 1e-8."""
    return compared(WORK)
