"""Random rates, phase processes and laws of the kinds that strain double precision.

Rates have six binary digits, so that row sums are exact and both sides solve the same model.
"""

import numpy as np


def short(values):
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 64) / 64, exponent)


def decades(rng, low, high, size=None):
    return short(10 ** rng.uniform(low, high, size))


def switching(rng, fastest, most=6):
    """Rates among phases: all over 12 orders, weakly linked groups, or two wells."""
    style = rng.choice(["wide", "groups", "wells"])
    m = rng.integers(2, 5) if style != "wells" else rng.integers(min(4, most), most + 1)
    m = min(m, most)
    if style == "wells":
        step, against = np.arange(m - 1), decades(rng, -4.9, -2, m - 1)
        left = step < (m - 1) / 2
        rates = np.diag(np.where(left, against, 1), 1) + np.diag(np.where(left, 1, against), -1)
        return rates * decades(rng, -2, min(fastest, 0))
    edges = (rng.random((m, m)) < 0.5) | (np.roll(np.eye(m), 1, axis=1) > 0)
    top = rng.uniform(-2, fastest)
    rates = decades(rng, top - 12, top, (m, m))
    if style == "groups":
        group = rng.integers(0, 2, m)
        weak = decades(rng, -20, -4) * decades(rng, -1, 0, (m, m))
        rates = short(np.where(group[:, None] == group, decades(rng, top - 1, top, (m, m)), weak))
    return rates * edges * (1 - np.eye(m))


def phase_loads(rng, m):
    """Each below 1, but for one model in five."""
    loads = rng.uniform(0.02, 0.95, m)
    if rng.random() < 0.2:
        loads[rng.integers(m)] = rng.choice([0.999, 1.2, 3])
    return loads


def phase_type(rng, spread):
    """(alpha, T) of order 1 or 2, whose rates span up to `spread` orders."""
    a, b = decades(rng, -spread, 0, 2)
    form = rng.choice(["exponential", "series", "mixture", "cycle"])
    if form == "exponential":
        return np.ones(1), np.array([[-a]])
    if form == "mixture":
        rare = short(min(a, b) / max(a, b) / 2)
        return np.array([1 - rare, rare]), -np.diag([max(a, b), min(a, b)])
    back = a if form == "cycle" else 0
    return np.array([1.0, 0]), np.array([[-a, a], [back, -back - b]])


def mean_of(alpha, T):
    """For the order 1 or 2, without a cancelling pivot."""
    if len(T) == 1 or T[0, 1] == 0:
        return float(alpha @ (-1 / T.diagonal()))
    exit_rate = -T[1].sum()
    return float(-T[1, 1] / exit_rate / T[0, 1] + 1 / exit_rate)
