"""A costly analytic function, evaluated through Taylor series on small square tiles."""

from collections.abc import Callable

import numpy as np

from matqueue.base import Array

_SAMPLES, _TERMS = 56, 27
"""Aliasing is 2^-56, and the first term left out 4^-27."""
_TILES_A_RADIUS = 8**0.5
"""A tile's corners are then a quarter of the radius from its centre."""


class TiledFunction:
    """`function` must be bounded within `radius` of every point that is asked for.

    A tile's series comes from Cauchy's formula at half that radius, and is used within a quarter
    of it, so both errors are below rounding.
    """

    def __init__(self, function: Callable[[Array], Array], radius: float) -> None:
        self._function, self._circle, self._side = function, radius / 2, radius / _TILES_A_RADIUS
        self._series: dict[complex, Array] = {}

    def _taylor(self, centre: complex) -> Array:
        if centre not in self._series:
            circle = self._circle * np.exp(2j * np.pi * np.arange(_SAMPLES) / _SAMPLES)
            self._series[centre] = np.fft.fft(self._function(centre + circle))[:_TERMS] / _SAMPLES
        return self._series[centre]

    def __call__(self, points: Array) -> Array:
        nearest = np.round(points / self._side) * self._side
        centres, tile = np.unique(nearest, return_inverse=True)
        series = np.array([self._taylor(centre) for centre in centres]).reshape(-1, _TERMS)
        offsets, values = (points - nearest) / self._circle, np.zeros(points.shape, dtype=complex)
        for coefficient in series.T[::-1]:
            values = values * offsets + coefficient[tile]
        return values
