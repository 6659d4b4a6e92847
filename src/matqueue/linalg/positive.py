"""Fixed points with non-negative entries, each accurate relative to its own size."""

from collections.abc import Callable

import numpy as np

from matqueue.base import EPS, Array
from matqueue.errors import ConvergenceError
from matqueue.linalg.krylov import gmres

_MAX_STEPS = 400
_NEGLIGIBLE = 1e-250
_PROBE = 1e-7


def positive_fixed_point(
    update: Callable[[Array], Array], row_sums: Array
) -> tuple[Array, int, float]:
    """The square X with `X = update(X)`, the number of steps, and the largest relative residual.

    Plain steps are taken while they gain quickly. Otherwise the step is Newton's, in variables
    relative to X, by GMRES on finite differences. The start is above the solution, with the
    given row sums: from below, Newton's step leads to a negative root.
    """
    pattern = np.zeros((len(row_sums), len(row_sums)), dtype=bool)
    while True:
        X = pattern * (row_sums / np.maximum(pattern.sum(axis=1), 1))[:, None]
        image = update(X)
        if not (image > 0)[~pattern].any():
            break
        pattern |= image > 0
    before, after_newton = np.inf, False
    for step in range(1, _MAX_STEPS + 1):
        active = np.maximum(X, image) > _NEGLIGIBLE
        residual = (image - X)[active] / np.maximum(X[active], _NEGLIGIBLE)
        error = float(np.abs(residual).max(initial=0))
        if error < 4 * EPS or (error < (1e-11 if after_newton else 1e-14) and error > before / 2):
            return image, step, error
        after_newton = error > 0.4 * before and step > 3 and residual.max() < 10
        X = _newton_step(update, X, image, active, residual) if after_newton else image
        image, before = update(X), error
    raise ConvergenceError(
        f"the fixed point was not reached in {_MAX_STEPS} steps (relative residual {error:.1e})"
    )


def _newton_step(
    update: Callable[[Array], Array], X: Array, image: Array, active: Array, residual: Array
) -> Array:
    scale = X[active]

    def jacobian(direction: Array) -> Array:
        probe = X.copy()
        probe[active] += _PROBE * scale * direction
        return np.asarray(direction - (update(probe) - image)[active] / (_PROBE * scale))

    factors = 1 + gmres(jacobian, residual, 1e-6, 80)[0]
    factors[(factors <= 0) & (residual > 0)] = 10
    result = image.copy()
    result[active] = scale * np.clip(factors, 1e-5, 10)
    return result
