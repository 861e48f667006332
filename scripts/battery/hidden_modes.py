"""Generated problems whose mass is easily lost: at a border of failure, or in a narrow mode.

Each is a rising curve, with a gain that has several optima in its first parameter. Between two
known values of that parameter lies one mode, whose mass is found by importance sampling.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from emuinfer import Parameter, Problem, Signal
from scripts.battery.case import Case, Moments, importance_sample, with_true_moments

COUNT = 12  # of each kind
TIMES = np.linspace(0, 5, 50)
OTHERS = [
    Parameter("rate", 0.05, 10, log=True),
    Parameter("level", -2, 2),
    Parameter("ripple", -1, 1),
]


def curve(gain: float, others: np.ndarray) -> np.ndarray:
    """Return the rising curve. Those of the other parameters that are missing are 0."""
    rate, level, ripple = [*others, 0, 0][:3]
    return gain * (1 - np.exp(-rate * TIMES)) + level + ripple * np.sin(5 * TIMES)


def case(
    gain: Callable,
    fails: Callable,
    first: Parameter,
    size: int,
    signal: Signal,
    starts: list[float],
    divides: list[float],
) -> Case:
    """Return a case of `size` parameters, whose modes lie between successive `divides`.

    Each mode's optimum is sought from its value of the first parameter in `starts`.
    """
    parameters = [first, *OTHERS[: size - 1]]
    lower, upper = np.transpose([(parameter.lower, parameter.upper) for parameter in parameters])

    def residual(p: np.ndarray) -> np.ndarray:
        return curve(gain(p[0]), p[1:]) - signal.values

    def simulator(p: np.ndarray) -> np.ndarray:
        return np.full(TIMES.size, np.nan) if fails(p) else curve(gain(p[0]), p[1:])

    def moments(result) -> Moments:
        fits = [least_squares(residual, [u, 1, 0, 0][:size], x_scale="jac") for u in starts]
        variance = min(2 * fit.cost for fit in fits) / (TIMES.size - size)
        points, log_weights = [], []
        for fit, (left, right) in zip(fits, pairwise(divides), strict=True):

            def log_density(p: np.ndarray, left=left, right=right) -> float:
                if fails(p) or not (left < p[0] < right and np.all((p > lower) & (p < upper))):
                    return -np.inf
                rss = np.square(residual(p)).sum()
                if signal.sd is not None:
                    return -0.5 * rss / signal.sd[0] ** 2
                return -0.5 * (TIMES.size + 1) * np.log(rss + variance)

            sds = np.sqrt(variance * np.linalg.inv(fit.jac.T @ fit.jac + np.eye(size)).diagonal())
            mode_points, mode_log_weights = importance_sample(log_density, fit.x, sds, 1500)
            points.append(mode_points)
            log_weights.append(mode_log_weights + np.log(sds).sum())
        pairs = zip(parameters, np.vstack(points).T, strict=True)
        return [
            with_true_moments(result.draws[parameter.name], values, np.hstack(log_weights))
            for parameter, values in pairs
        ]

    return Case(lambda: (Problem(simulator, parameters, signal),), moments)


def at_border(seed: int) -> Case:
    """Return a case whose gain is a square, and fails on one side of its negative root."""
    rng, size = np.random.default_rng([1, seed]), 2 + seed % 3
    root, sd, reach = rng.uniform(1, 3), rng.uniform(0.03, 0.1), rng.uniform(6, 20)
    values = curve(root**2, [1.0]) + sd * rng.normal(size=TIMES.size)
    best = least_squares(lambda p: curve(p[0] ** 2, p[1:]) - values, [-root, 1, 0, 0][:size])
    sds = sd * np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    outwards, cut = (-1, -1, 1)[seed // 3 % 3], rng.uniform(-0.8, 0.8)
    tilt = rng.uniform(-0.02, 0.02) * (seed % 2)

    def fails(p: np.ndarray) -> bool:
        score = outwards * (p[0] - best.x[0] + tilt * np.log(abs(p[1] / best.x[1]))) / sds[0]
        return p[0] < 0 and score > cut

    first, signal = Parameter("u", -reach, reach), Signal("y", values, sd=sd)
    return case(np.square, fails, first, size, signal, [-root, root], [-reach, 0, reach])


def narrow(seed: int) -> Case:
    """Return a case whose gain has a broad hump below the data, and a spike through them."""
    rng, size = np.random.default_rng([2, seed]), 2 + seed % 3
    hump, spike = rng.uniform(1, 4), rng.uniform(6.5, 9.5)
    width, short = np.exp(rng.uniform(np.log(0.03), np.log(0.2))), rng.uniform(0.1, 1.0)
    values = curve(5.0, [1.0]) + 0.1 * rng.normal(size=TIMES.size)

    def gain(u: float) -> float:
        return (5 - short) / (1 + (u - hump) ** 2 / 6) + 6 * np.exp(-(((u - spike) / width) ** 2))

    signal, crossings = Signal("y", values, sd=0.1 if seed % 4 == 3 else None), [-0.55, 0.55]
    starts = [hump, *(spike + width * side for side in crossings)]
    divides = [0, spike - 1, spike, spike + 1]
    return case(gain, lambda p: False, Parameter("u", 0, 10), size, signal, starts, divides)


def cases() -> dict[str, Case]:
    """Return the cases by name."""
    kinds = {"mode at a border": at_border, "narrow mode": narrow}
    return {f"{name}, {seed}": kind(seed) for name, kind in kinds.items() for seed in range(COUNT)}
