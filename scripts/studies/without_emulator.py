"""The pooled model's posterior, against a long run that uses no emulator and none of our samplers.

That run is plain HMC with finite differences on the solver. It takes 230,000 solves, and is kept
in --out. Its metric is the covariance of our draws, which can change its speed and nothing else.
"""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.special import expit, log_expit, logit

import emuinfer
from emuinfer.assessment.agreement import compare_draws
from emuinfer.assessment.diagnostics import bulk_ess
from scripts.benchmarks.many_parameters import MODELS, exact_posterior
from scripts.common import (
    PAPERS_BOUNDS,
    in_processes,
    load_mouse,
    parser_for,
    print_table,
    residual_at,
)

CHAINS, WARMUP, TRAJECTORIES, LEAPFROG_STEPS = 2, 60, 640, 6
SPREAD, WALLS = 4, slice(5, 26)  # among the coordinates
DIFFERENCE = 1e-4


def run_hmc(
    with_gradient: Callable, z: np.ndarray, factor: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return the point after each trajectory, from `z` on. The warm-up tunes the step's size.

    `with_gradient` gives the log density and its gradient, and `factor` is a root of the metric.
    """
    step, path = 0.05, []
    current, gradient = with_gradient(z)
    for trajectory in range(WARMUP + TRAJECTORIES):
        size, momentum = step * rng.uniform(0.4, 1.6), rng.standard_normal(z.size)
        new, force, energy = z, gradient, 0.5 * momentum @ momentum - current
        for _ in range(LEAPFROG_STEPS):
            momentum = momentum + 0.5 * size * force @ factor
            new = new + size * factor @ momentum
            proposed, force = with_gradient(new)
            momentum = momentum + 0.5 * size * force @ factor
        acceptance = np.exp(min(energy - 0.5 * momentum @ momentum + proposed, 0.0))
        if rng.random() < acceptance:
            z, current, gradient = new, proposed, force
        if trajectory < WARMUP:
            step *= np.exp(0.15 * (acceptance - 0.75))
        path.append(z)
    return path


def chain(job: tuple[Path, Path, int, np.ndarray]) -> np.ndarray:
    """Run one chain of HMC on the solver, and return its draws of the parameters.

    The walls are in units of the spread, and all else is mapped from its bounds by a logit.
    """
    data, out, seed, our_draws = job
    peak = exact_posterior(
        load_mouse(data, out / str(seed), "control", PAPERS_BOUNDS + MODELS), "pooled"
    )
    posterior, rng = peak.posterior, np.random.default_rng(seed)
    space, lower, upper = posterior.problem.space, posterior.prior.lower, posterior.prior.upper

    @lru_cache(64)
    def solve(point: tuple[float, ...]) -> np.ndarray | None:
        return residual_at(posterior, np.append(point, peak.hyper))

    def to_position(z: np.ndarray) -> tuple[np.ndarray, float]:
        position, logs = lower + (upper - lower) * expit(z), log_expit(z) + log_expit(-z)
        spread = posterior.theta(position)[SPREAD]
        position[WALLS] = (spread * z[WALLS] - space.origin[WALLS]) / space.span[WALLS]
        logs[WALLS] = np.log(spread)
        return position, logs.sum()

    def log_density(z: np.ndarray) -> float:
        position, log_jacobian = to_position(z)
        return posterior.log_density(position, solve(tuple(position[: len(space)]))) + log_jacobian

    def with_gradient(z: np.ndarray) -> tuple[float, np.ndarray]:
        if (current := log_density(z)) == -np.inf:
            return current, np.zeros(z.size)
        rises = np.array([log_density(z + step) - current for step in DIFFERENCE * np.eye(z.size)])
        return current, np.nan_to_num(rises, neginf=0.0) / DIFFERENCE

    z = logit(((np.append(peak.fit.point, peak.hyper) - lower) / (upper - lower)).clip(0.02, 0.98))
    z[WALLS] = 0.0
    known = logit((space.to_unit(our_draws) - lower[: len(space)]) / (upper - lower)[: len(space)])
    known[:, WALLS] = np.log(our_draws[:, WALLS]) / our_draws[:, [SPREAD]]
    factor = 0.7 * np.eye(z.size)
    factor[: len(space), : len(space)] = np.linalg.cholesky(np.cov(known.T))
    path = run_hmc(with_gradient, z, factor, rng)
    return posterior.theta(np.array([to_position(z)[0] for z in path[-TRAJECTORIES:]]))


def main() -> None:
    """Infer the pooled model, and compare it with the reference run."""
    arguments = parser_for(__doc__).parse_args()
    study = load_mouse(arguments.data, arguments.out, "control", PAPERS_BOUNDS + MODELS)
    result = emuinfer.infer(study, "pooled", noise="correlated", min_ess=400, runs_dir=None)
    names, kept = list(result.prior), arguments.out / "without_emulator.npy"
    if not kept.exists():
        our_draws = np.column_stack([result.draws[name].ravel() for name in names])
        jobs = [(arguments.data, arguments.out, seed, our_draws) for seed in range(CHAINS)]
        np.save(kept, in_processes(chain, jobs))
    reference = dict(zip(names, np.moveaxis(np.load(kept), -1, 0), strict=True))
    agreement = compare_draws(result.draws, reference)
    rows = [
        [
            name,
            f"{bulk_ess(reference[name]):.0f}",
            *(f"{figure:.2f}" for figure in vars(marginal).values()),
        ]
        for name, marginal in agreement.marginals.items()
    ]
    header = ["", "Its ESS", "Mean's shift (sd)", "z", "Ratio of sds", "z", "KS distance", "p"]
    print_table("Against the run without an emulator", header, rows)
    print(f"Energy test: p = {agreement.energy_p}.", *agreement.failures or ["They agree."])


if __name__ == "__main__":
    main()
