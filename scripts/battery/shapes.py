"""Modes, ridges, tails and regions of failure, known in closed form or by quadrature."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from emuinfer import Parameter, Problem, Signal
from scripts.battery.case import Case, Moments, with_true_moments

TIMES = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(7).normal(size=200)


def on_grid(simulator: Callable, bounds: list, signal: Signal, grid: list, **options) -> Case:
    """Return a case with flat priors and a known sd, whose moments come from quadrature.

    The `grid` has even steps, and spans all of the mass.
    """
    parameters = [Parameter(name, *limits) for name, limits in zip("ab", bounds, strict=False)]

    def moments(result) -> Moments:
        points = np.stack(np.meshgrid(*grid), axis=-1).reshape(-1, len(grid))
        squares = [np.square((simulator(x) - signal.values) / signal.sd).sum() for x in points]
        log_weights = -0.5 * np.nan_to_num(squares, nan=np.inf)
        pairs = zip("ab", points.T, strict=False)
        return [
            with_true_moments(result.draws[name], values, log_weights) for name, values in pairs
        ]

    return Case(lambda: (Problem(simulator, parameters, signal),), moments, options)


def saturation(top: float, seed: int, log: bool = True, **options) -> Case:
    """Return a case of Michaelis and Menten's curve.

    Its far end is a ridge, where a flat prior has its volume.
    """
    x = np.array([1, 2, 3, 4, 5, 6, 8, 10.0])
    y = 5 * x / (6 + x) + (0.15, 0.1)[seed % 2] * np.random.default_rng(seed).normal(size=8)
    parameters = [Parameter(name, 0.1, top, log=log) for name in "VK"]

    def moments(result) -> Moments:
        half, slope = np.meshgrid(np.geomspace(0.1, top, 600), np.geomspace(0.05, 5, 700))
        rss = sum((half * slope * a / (half + a) - b) ** 2 for a, b in zip(x, y, strict=True))
        log_weights = -4.5 * np.log(rss + rss.min() / 6) + np.log(half**2 * slope)
        log_weights[half * slope > top] = -np.inf
        share = with_true_moments(None, half > 50, log_weights)[1]
        far = result.draws["K"] > 50
        # The far share is judged to within 0.1, whatever its size.
        return [(far.mean() + np.array([-0.4, 0.4]), share, 0.4)]

    problem = Problem(lambda p: p[0] * x / (p[1] + x), parameters, Signal("v", y, x))
    return Case(lambda: (problem,), moments, options)


def ridge(sd: float, **options) -> Case:
    """Return a case in which only the product of two parameters is measured."""
    parameters = [Parameter(name, 0.2, 10) for name in "ab"]
    problem = Problem(lambda x: [x[0] * x[1]], parameters, Signal("y", [4.0], sd=sd))
    known = np.log(2), np.log(25) / 12**0.5
    return Case(lambda: (problem,), lambda result: [(np.log(result.draws["a"]), *known)], options)


def parabolas(size: int) -> Case:
    """Return a case in which five rotated coordinates follow parabolas in five others."""
    rotation = stats.ortho_group.rvs(size, random_state=0)

    def straighten(theta: np.ndarray) -> np.ndarray:
        z = theta @ rotation
        z[..., :5] = (z[..., :5] - 0.4 * z[..., 5:10] ** 2) / 0.5
        return z

    def moments(result) -> Moments:
        return [(z, 0, 1) for z in straighten(np.stack([*result.draws.values()], axis=-1)).T]

    parameters = [Parameter(f"p{i}", -15, 15) for i in range(size)]
    return Case(
        lambda: (Problem(straighten, parameters, Signal("z", np.zeros(size), sd=1)),), moments
    )


def wells(x):
    """Simulate two modes of unequal width."""
    return np.array([(x[0] - 2) / 0.09 if x[0] > 0 else (x[0] + 2) / 0.03, x[1] - x[0]])


def mirrored(x):
    """Simulate a decay that cannot tell the sign of the first parameter."""
    return x[0] ** 2 * np.exp(-x[1] * TIMES)


def cut(x):
    """Simulate a linear model that fails over most of its posterior."""
    return np.array([x[0] - x[1], x[1]]) if x[1] < -1.5 else np.full(2, np.nan)


def tone(x):
    """Simulate a sine wave, whose frequency has many local optima."""
    return x[0] * np.sin(x[1] * np.linspace(0, 50, 200))


def line(x):
    """Simulate a spectral line, which fits a broad hump passably and a narrow line better."""
    places = np.linspace(0, 10, 200)
    return np.exp(-0.5 * ((places - x[0]) / x[1]) ** 2) * 0.6 / np.sqrt(x[1])


def cases() -> dict[str, Case]:
    """Return the cases by name."""
    zeros, span = Signal("y", [0, 0], sd=1), np.linspace
    mirror = (
        mirrored,
        [(-10, 10), (0.01, 10)],
        Signal("y", mirrored([1.5, 0.9]) + 0.1 * NOISE[:40], sd=0.1),
    )
    mirror += ([np.r_[span(-1.7, -1.3, 80), span(1.3, 1.7, 80)], span(0.6, 1.3, 80)],)
    border = cut, [(-20, 20)] * 2, zeros, [span(-9, 4, 100), span(-6, -1.5, 301)[1::2]]
    tones = Signal("y", tone([1, 9.4]) + tone([0.7, 6.1]), sd=0.5)
    rugged = tone, [(0.1, 2), (0.1, 10)], tones, [span(0.7, 1.3, 60), span(9.385, 9.415, 60)]
    lines = Signal("y", line([8.3, 0.05]) + 0.6 * line([3, 1]) + 0.05 * NOISE, sd=0.05)
    tail = (lambda x: np.exp(-x)), [(0.1, 12)], Signal("y", [0.3], sd=0.09), [span(0.1, 12, 4000)]
    return {
        "wells": on_grid(wells, [(-8, 8), (-9, 9)], zeros, [span(-2.5, 2.5, 500), span(-7, 7, 60)]),
        "mirror": on_grid(*mirror),
        "mirror, cap 250": on_grid(*mirror, max_solves=250),
        "border": on_grid(*border),
        "border, cap 200": on_grid(*border, max_solves=200),
        "tones": on_grid(*rugged),
        "tones, cap 150": on_grid(*rugged, max_solves=150),
        "narrow line": on_grid(
            line, [(0, 10), (0.02, 3)], lines, [span(8.29, 8.31, 60), span(0.04, 0.06, 60)]
        ),
        "heavy tail": on_grid(*tail, min_ess=1000),
        "ridge": ridge(0.01),
        "ridge, cap 150": ridge(0.05, max_solves=150),
        "parabolas, 12": parabolas(12),
        "parabolas, 40": parabolas(40),
        **{
            f"saturation {top:g}, {seed}": saturation(top, seed)
            for top in (1e4, 1e5)
            for seed in range(3)
        },
        "saturation, linear": saturation(1e3, 0, log=False),
        "saturation, cap 150": saturation(1e4, 0, max_solves=150),
    }
