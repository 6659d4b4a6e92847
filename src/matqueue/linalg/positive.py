"""Fixed points with non-negative entries, each accurate relative to its own size."""

from collections.abc import Callable

import numpy as np

from matqueue.base import EPS, Array
from matqueue.errors import ConvergenceError
from matqueue.linalg.krylov import gmres

_MAX_STEPS = 400
_NEGLIGIBLE = 1e-250
_PROBE = 1e-7
_MEMORY = 8


def positive_fixed_point(
    update: Callable[[Array], Array], row_sums: Array
) -> tuple[Array, int, float]:
    """The square X with `X = update(X)`, the number of steps, and the largest relative residual.

    Steps are Anderson's while they gain quickly, and otherwise Newton's, by GMRES on finite
    differences; both in variables relative to X. The start is above the solution, with the given
    row sums: from below, Newton's step leads to a negative root.
    """
    pattern = np.zeros((len(row_sums), len(row_sums)), dtype=bool)
    while True:
        X = pattern * (row_sums / np.maximum(pattern.sum(axis=1), 1))[:, None]
        image = update(X)
        if not (image > 0)[~pattern].any():
            break
        pattern |= image > 0
    errors, history, after_newton = [np.inf] * 3, list[tuple[Array, Array]](), False
    for step in range(1, _MAX_STEPS + 1):
        active = np.maximum(X, image) > _NEGLIGIBLE
        residual = (image - X)[active] / np.maximum(X[active], _NEGLIGIBLE)
        error = float(np.abs(residual).max(initial=0))
        stalled = error < (1e-11 if after_newton else 1e-14) and error > errors[-1] / 2
        if error < 8 * EPS or stalled:
            return image, step, error
        slow = error > errors[-3] / 10 or (after_newton and error > errors[-1] / 2)
        after_newton = slow and residual.max() < 10
        history = [*history[-_MEMORY:], (X, image)] if error < 0.5 else []
        if after_newton:
            X = _newton_step(update, X, image, active, residual)
        else:
            X = _anderson_step(history, active) if len(history) > 1 else image
        image = update(X)
        errors.append(error)
    raise ConvergenceError(
        f"the fixed point was not reached in {_MAX_STEPS} steps (relative residual {error:.1e})"
    )


def _anderson_step(history: list[tuple[Array, Array]], active: Array) -> Array:
    """The mixture of the last images whose residuals cancel best (Walker and Ni 2011)."""
    result = history[-1][1].copy()
    past: Array = np.array(history).reshape(len(history), 2, -1).compress(active.ravel(), axis=2)
    residuals = (past[:, 1] - past[:, 0]) / past[-1, 0]
    changes = residuals[1:] - residuals[:-1]
    gram = changes @ changes.T
    gram += np.diag(1e-13 * gram.diagonal() + 1e-300)
    weights = np.linalg.solve(gram, changes @ residuals[-1])
    mixed = past[-1, 1] - weights @ (past[1:, 1] - past[:-1, 1])
    if (np.abs(mixed - past[-1, 1]) <= past[-1, 1] / 2).all():
        result[active] = mixed
    return result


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
