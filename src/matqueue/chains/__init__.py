"""Markov chains whose levels repeat: QBD, M/G/1 type and GI/M/1 type."""

from matqueue.chains.gim1 import solve_gim1
from matqueue.chains.mg1 import solve_mg1
from matqueue.chains.qbd import solve_qbd

__all__ = ["solve_gim1", "solve_mg1", "solve_qbd"]
