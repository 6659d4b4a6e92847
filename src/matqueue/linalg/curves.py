"""Smooth functions with many non-negative components, as polynomials on panels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from matqueue.base import EPS, Array
from matqueue.errors import ConvergenceError
from matqueue.linalg.panels import POINTS, TO_SERIES, gauss_points

_LAST_TERMS, _SETTLED = 6, 1e-13
"""A panel is fine if so many of its last terms are below this share of its largest value."""
_NEGLIGIBLE = 1e-40
"""A panel whose values are below this share of the largest of all needs no accuracy."""
_MOST_PANELS = 2000
"""Enough for hundreds of oscillations. A function that needs more is computed with noise."""


@dataclass(frozen=True)
class Curve:
    """`series` has the Legendre coefficients by panel, degree and component."""

    edges: Array
    series: Array

    @classmethod
    def of(cls, function: Callable[[Array], Array], edges: Array) -> "Curve":
        """Halves the given panels until each is fine. `function` gives a row for each point."""
        low, high, largest = edges[:-1], edges[1:], 0.0
        lows, found = list[Array](), list[Array]()
        while len(low):
            values = function(gauss_points(low, high)[0].ravel()).reshape(len(low), POINTS, -1)
            series, sizes = TO_SERIES.T @ values, values.max(axis=(1, 2))
            largest = max(largest, sizes.max())
            # The points' own rounding shows as noise where the function is steep.
            allowed = sizes * (_SETTLED + POINTS * EPS * high / (high - low))
            error = np.abs(series[:, -_LAST_TERMS:]).max(axis=(1, 2))
            fine = error <= allowed + _NEGLIGIBLE * largest
            lows.append(low[fine])
            found.append(series[fine])
            middle = (low + high)[~fine] / 2
            low, high = np.append(low[~fine], middle), np.append(middle, high[~fine])
            if len(low) + sum(map(len, lows)) > _MOST_PANELS:
                raise ConvergenceError("a density has too much fine detail to be integrated")
        order = np.argsort(starts := np.concatenate(lows))
        return cls(np.append(starts[order], edges[-1]), np.concatenate(found)[order])

    def __matmul__(self, columns: Array) -> "Curve":
        """Linear combinations of its components; a vector gives one."""
        return Curve(self.edges, self.series @ columns.reshape(len(columns), -1))

    def __call__(self, x: Array) -> Array:
        """A row for each of the sorted points, which lie between its ends."""
        found = np.empty((len(x), self.series.shape[2]))
        firsts = [0, *np.searchsorted(x, self.edges[1:-1]), len(x)]
        for panel in np.flatnonzero(np.diff(firsts)):
            own, (low, high) = slice(*firsts[panel : panel + 2]), self.edges[panel : panel + 2]
            basis = legendre.legvander(2 * (x[own] - low) / (high - low) - 1, POINTS - 1)
            found[own] = basis @ self.series[panel]
        return np.maximum(found, 0)

    def masses(self) -> Array:
        """The integral of each component over each panel."""
        return np.asarray(np.diff(self.edges)[:, None] * self.series[:, 0].clip(0))

    def quadrature(self, edges: Array) -> tuple[Array, Array]:
        """Points and weighted values, from the first of these sorted edges to the last."""
        inside = self.edges[(self.edges > edges[0]) & (self.edges < edges[-1])]
        ends = np.union1d(edges, inside)
        nodes, weights = (part.ravel() for part in gauss_points(ends[:-1], ends[1:]))
        return nodes, self(nodes) * weights[:, None]
