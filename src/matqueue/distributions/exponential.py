"""Matrix-exponential laws: the density is `start exp(T t) end`, beside an atom at zero."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import Array, Description, frozen
from matqueue.distributions.base import Continuous
from matqueue.distributions.duration import Duration
from matqueue.distributions.representation import checked_representation
from matqueue.linalg import stiff
from matqueue.linalg.inversion import in_chunks
from matqueue.linalg.mmatrix import generator, occupation
from matqueue.linalg.powers import JUMPS, Flow, jump_polynomial, stacked_powers, uniformization_rate
from matqueue.linalg.resolvent import ScalarResolvent, back_substitute, remembering


class MatrixExponential(Continuous):
    """A law with non-negative `start` and `end`, the former held by a flow."""

    def __init__(self, zero: float, flow: Flow, end: Array) -> None:
        self.zero, self._flow, self._end = float(zero), flow, frozen(end)
        self._total = flow.total
        self._remaining = self._total @ end

    def _moment(self, k: int) -> float:
        column = self._remaining
        for j in range(1, k + 1):
            column = j * (self._total @ column)
        return float(self._flow.start @ column)

    def _sf(self, x: Array) -> Array:
        return np.array([self._flow.row(t) @ self._remaining for t in x])

    def _pdf(self, t: Array) -> Array:
        return np.array([self._flow.row(time) @ self._end for time in t])

    def phase_type(self) -> "PhaseType":
        """The law as `(alpha, T)`; what `alpha` lacks of one is the mass at zero."""
        keep = self._remaining > 0
        weights, T = self._remaining[keep], self._flow.matrix[np.ix_(keep, keep)]
        alpha, exits = self._flow.start[keep] * weights, self._end[keep] / weights
        return PhaseType.unchecked(alpha, T * weights / weights[:, None], exits, self.zero)


class PhaseType(MatrixExponential, Duration):
    """The time until a Markov chain with start `alpha` and transient generator `T` ends."""

    def __init__(self, alpha: ArrayLike, T: ArrayLike) -> None:
        self._represent(*checked_representation(alpha, T, "continuous"), 0.0)

    def _represent(self, alpha: Array, T: Array, exits: Array, zero: float) -> None:
        super().__init__(zero, Flow(alpha, generator(T, exits), occupation(T, exits)), exits)
        self.alpha, self.T, self.exits = self._flow.start, self._flow.matrix, self._end
        self.order = len(alpha)

    @staticmethod
    def unchecked(alpha: Array, T: Array, exits: Array, zero: float = 0.0) -> "PhaseType":
        """A representation that a solver made. It may have the mass `zero` at zero."""
        law = PhaseType.__new__(PhaseType)
        law._represent(alpha, T, exits, zero)
        return law

    def phase_type(self) -> "PhaseType":
        """The law itself."""
        return self

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"phase_type": {"alpha": self.alpha.tolist(), "T": self.T.tolist()}}

    @cached_property
    def _resolvent(self) -> ScalarResolvent:
        return ScalarResolvent(self.T)

    def complement(self, s: Array) -> Array:
        """`1 - E[exp(-s X)] = s alpha (s I - T)^-1 1`."""
        values = np.array(self._resolvent(self.alpha, [(s, np.ones(()))], np.ones(self.order)))
        if self._has_fast_cycles and (slow := stiff.far_apart(s, self.T)).any():
            values = values.astype(complex)
            values[slow] = in_chunks(self._stiff_resolvent, s[slow], self.order**2)
        return np.asarray(s * values)

    @cached_property
    def _has_fast_cycles(self) -> bool:
        """Whether the chain may go round so often that a triangular form would lose its exits."""
        slowest = 1 / self._total.sum(axis=1).max()
        return bool(stiff.far_apart(slowest, self.T) and np.tril(self.T, -1).any())

    def _stiff_resolvent(self, s: Array) -> Array:
        matrices = np.broadcast_to(-self.T, (len(s), *self.T.shape)).astype(complex)
        return np.asarray(stiff.inverse(matrices, s[:, None] + self.exits + 0j).sum(2) @ self.alpha)

    @cached_property
    def _inverse(self) -> Callable[[Array], Array]:
        def invert(Q: Array) -> Array:
            m, k = len(Q), self.order
            checks.order(m * k, "arrival phases times service phases")
            if not Q.any():
                return np.asarray(np.eye(m)[:, None, :, None] * self._total[:, None]).reshape(
                    m * k, -1
                )
            moves = np.zeros((m, k, m, k))
            moves[:, range(k), :, range(k)] = Q
            moves[range(m), :, range(m), :] += self.T
            return occupation(moves.reshape(m * k, m * k), np.tile(self.exits, m))

        return remembering(invert)

    def phase_transforms(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]` from each phase, with the phase as the middle axis."""
        return back_substitute(matrix, sizes, self._inverse, None, self.exits, len(matrix))

    def phase_times(self, Q: Array) -> Array:
        """`integral of P(phase at x) exp(Q x) dx` for a generator, the phase as the middle axis."""
        rows = self.alpha @ self._inverse(Q).reshape(len(Q), self.order, -1)
        return np.asarray(rows.reshape(len(Q), len(Q), -1).transpose(0, 2, 1))

    def matrix_transform(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]`."""
        if not matrix.any():
            return np.eye(len(matrix))
        if len(sizes) == 1 and 30 <= len(matrix) * self.order <= 400:
            # If few events of the generator fall within this time, its powers beat an inverse.
            rate = uniformization_rate(matrix)
            if (weights := self._events(np.array(rate))).size:
                return jump_polynomial(matrix, weights)
        return np.asarray(self.alpha @ self.phase_transforms(matrix, sizes))

    def last_columns(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """The last block column of `matrix_transform`, without the others."""
        solved = back_substitute(matrix, sizes, self._inverse, None, self.exits, sizes[-1])
        return np.asarray(self.alpha @ solved)

    @cached_property
    def _events(self) -> Callable[[Array], Array]:
        def masses(rate: Array) -> Array:
            """Of the number of Poisson events within this time; empty if there can be many."""
            stay = occupation(self.T, self.exits + rate)
            rows = self.alpha @ stacked_powers(rate * stay, JUMPS)
            return rows @ (stay @ self.exits) if rows[-1].sum() < 1e-18 else np.zeros(0)

        return remembering(masses)


class Erlang(PhaseType):
    """The sum of `phases` equal exponential times, with the given overall mean."""

    def __init__(self, phases: int, mean: float) -> None:
        n = checks.whole(phases, "phases", 1)
        checks.order(n, "the Erlang law")
        rate = n / checks.positive(mean, "mean")
        self._represent(np.eye(1, n)[0], rate * np.eye(n, k=1), rate * np.eye(1, n, n - 1)[0], 0.0)

    def _moment(self, k: int) -> float:
        return math.prod((self.order + j) / float(self.exits[-1]) for j in range(k))


class Exponential(Erlang):
    """The exponential law with the given mean."""

    def __init__(self, mean: float) -> None:
        super().__init__(1, mean)
