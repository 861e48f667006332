"""The pooled model's posterior, against a long run that uses no emulator and none of our samplers.

That run is plain HMC with finite differences on the solver. It takes 230,000 solves, and is kept
in --out. Its metric is the covariance of our draws, which can change its speed and nothing else.
"""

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

CHAINS, WARMUP, TRAJECTORIES, LEAPS = 2, 60, 640, 6
SPREAD, WALLS = 4, slice(5, 26)  # among the coordinates
DIFFERENCE = 1e-4


def chain(job: tuple[Path, Path, int, np.ndarray]) -> np.ndarray:
    """The walls are in units of the spread, and all else is mapped from its bounds by a logit."""
    data, out, seed, ours = job
    peak = exact_posterior(
        load_mouse(data, out / str(seed), "control", PAPERS_BOUNDS + MODELS), "pooled"
    )
    posterior, rng = peak.posterior, np.random.default_rng(seed)
    space, lower, upper = posterior.problem.space, posterior.prior.lower, posterior.prior.upper

    @lru_cache(64)
    def solve(point: tuple[float, ...]) -> np.ndarray | None:
        return residual_at(posterior, np.append(point, peak.hyper))

    def place(z: np.ndarray) -> tuple[np.ndarray, float]:
        position, logs = lower + (upper - lower) * expit(z), log_expit(z) + log_expit(-z)
        spread = posterior.theta(position)[SPREAD]
        position[WALLS] = (spread * z[WALLS] - space.origin[WALLS]) / space.span[WALLS]
        logs[WALLS] = np.log(spread)
        return position, logs.sum()

    def height(z: np.ndarray) -> float:
        position, log_jacobian = place(z)
        return posterior.log_density(position, solve(tuple(position[: len(space)]))) + log_jacobian

    def with_slopes(z: np.ndarray) -> tuple[float, np.ndarray]:
        if (here := height(z)) == -np.inf:
            return here, np.zeros(z.size)
        rises = np.array([height(z + step) - here for step in DIFFERENCE * np.eye(z.size)])
        return here, np.nan_to_num(rises, neginf=0.0) / DIFFERENCE

    z = logit(((np.append(peak.fit.point, peak.hyper) - lower) / (upper - lower)).clip(0.02, 0.98))
    z[WALLS] = 0.0
    known = logit((space.to_unit(ours) - lower[: len(space)]) / (upper - lower)[: len(space)])
    known[:, WALLS] = np.log(ours[:, WALLS]) / ours[:, [SPREAD]]
    factor = 0.7 * np.eye(z.size)
    factor[: len(space), : len(space)] = np.linalg.cholesky(np.cov(known.T))
    step, path, (here, slopes) = 0.05, [], with_slopes(z)
    for adapting, count in ((True, WARMUP), (False, TRAJECTORIES)):
        for _ in range(count):
            size, momentum = step * rng.uniform(0.4, 1.6), rng.standard_normal(z.size)
            new, force, energy = z, slopes, 0.5 * momentum @ momentum - here
            for _ in range(LEAPS):
                momentum = momentum + 0.5 * size * force @ factor
                new = new + size * factor @ momentum
                there, force = with_slopes(new)
                momentum = momentum + 0.5 * size * force @ factor
            odds = np.exp(min(energy - 0.5 * momentum @ momentum + there, 0.0))
            if rng.random() < odds:
                z, here, slopes = new, there, force
            step *= np.exp(0.15 * (odds - 0.75) * adapting)
            path.append(z)
    return posterior.theta(np.array([place(z)[0] for z in path[-TRAJECTORIES:]]))


def main() -> None:
    arguments = parser_for(__doc__).parse_args()
    study = load_mouse(arguments.data, arguments.out, "control", PAPERS_BOUNDS + MODELS)
    result = emuinfer.infer(study, "pooled", noise="correlated", min_ess=400, runs_dir=None)
    names, kept = list(result.prior), arguments.out / "without_emulator.npy"
    if not kept.exists():
        ours = np.column_stack([result.draws[name].ravel() for name in names])
        jobs = [(arguments.data, arguments.out, seed, ours) for seed in range(CHAINS)]
        np.save(kept, in_processes(chain, jobs))
    reference = dict(zip(names, np.moveaxis(np.load(kept), -1, 0), strict=True))
    agreement = compare_draws(result.draws, reference)
    rows = [
        [name, f"{bulk_ess(reference[name]):.0f}", *(f"{x:.2f}" for x in vars(each).values())]
        for name, each in agreement.marginals.items()
    ]
    header = ["", "Its ESS", "Mean's shift (sd)", "z", "Ratio of sds", "z", "KS distance", "p"]
    print_table("Against the run without an emulator", header, rows)
    print(f"Energy test: p = {agreement.energy_p}.", *agreement.failures or ["They agree."])


if __name__ == "__main__":
    main()
