"""The value of one parameter at which a quantity just meets a limit."""

import math
from collections.abc import Callable

from matqueue.errors import ModelError
from matqueue.linalg.roots import narrow

_DOUBLINGS = 60


def boundary(
    excess: Callable[[float], float],
    start: float,
    between: tuple[float, float] | None = None,
    *,
    whole: bool = False,
    tolerance: float = 1e-9,
) -> tuple[float, float]:
    """Two close values: at the first `excess` is at most zero, and at the second above it.

    The search spreads from `start` by factors of two, unless `between` brackets it. A value at
    which the model is malformed ends the search on that side. `excess` may be infinite, and may
    jump; it should be monotone.
    """
    if between:
        ends = [(value, excess(value)) for value in between]
        if (ends[0][1] <= 0) == (ends[1][1] <= 0):
            met = "met" if ends[0][1] <= 0 else "missed"
            raise ModelError(f"the target is {met} at both {between[0]:g} and {between[1]:g}")
    else:
        ends = _bracket(excess, start or 1.0, whole)
    good, bad = sorted(ends, key=lambda end: end[1] > 0)
    return narrow(excess, good, bad, tolerance, whole=whole)


def _bracket(
    excess: Callable[[float], float], start: float, whole: bool
) -> list[tuple[float, float]]:
    first = excess(start)
    sides = dict.fromkeys((2.0, 0.5), (start, first))
    walls: dict[float, float] = {}
    for _ in range(_DOUBLINGS):
        for factor, (last, before) in list(sides.items()):
            value = (last + walls[factor]) / 2 if factor in walls else last * factor
            value = round(value) if whole else value
            try:
                found = excess(value)
            except ModelError:
                walls[factor] = value
                continue
            if (found <= 0) != (first <= 0):
                return [(last, before), (value, found)]
            sides[factor] = value, found
            if (
                math.isfinite(found)
                and (found - before) * (1 if first <= 0 else -1) < 0
                and len(sides) > 1
            ):
                del sides[factor]
    span = sorted([start, *(value for value, _ in sides.values())])
    met = "met" if first <= 0 else "missed"
    raise ModelError(f"the target is {met} everywhere from {span[0]:.3g} to {span[-1]:.3g}")
