"""The paper's experiment: DRAM with the second stage's proposal ratio scaled, and unscaled.

The unscaled variant is wrong, and exists only here.
"""

from pathlib import Path

import numpy as np

from emuinfer import Problem
from emuinfer.inference.proposals.dram import (
    log_proposal_ratio,
    optimal_factor,
    second_stage_log_ratio,
)
from emuinfer.report.figures.style import grid
from scripts.common import print_table, save

STEPS, SHRINK = 3000, 0.5


def run_chain(problem: Problem, result, scaled: bool) -> tuple[np.ndarray, int, int]:
    """Return the RSS of each step, the second-stage acceptances, and how many were false.

    An acceptance is false if the right ratio would have given it a probability below 1e-3.
    """
    names, rng = problem.space.names, np.random.default_rng(0)
    draws = np.column_stack([result.draws[name].ravel() for name in names])
    scales = np.abs(draws.mean(axis=0))
    factor = optimal_factor(np.cov((draws / scales).T))
    variance = result.posterior["sigma2"].mean

    def log_density(point: np.ndarray) -> float:
        rss = problem.rss(problem.simulator.solve(point * scales)[0])
        return -0.5 * rss / variance if np.isfinite(rss) else -np.inf

    point = np.array([result.mle[name] for name in names]) / scales
    current, trace, accepted, false = log_density(point), [], 0, 0
    for _ in range(STEPS):
        normals = rng.standard_normal((2, point.size))
        jumps = normals @ factor.T
        first = log_density(point + jumps[0])
        if np.log(rng.random()) < first - current:
            point, current = point + jumps[0], first
        else:
            second = log_density(point + SHRINK * jumps[1])
            # The mistake: jumps in the parameters' own units, against the scaled covariance.
            mistaken = np.linalg.solve(factor, (jumps * scales).T).T
            right, wrong = (
                second_stage_log_ratio(current, first, second, log_proposal_ratio(z, SHRINK))
                for z in (normals, mistaken)
            )
            if np.log(rng.random()) < (right if scaled else wrong):
                point, current = point + SHRINK * jumps[1], second
                accepted, false = accepted + 1, false + (right < np.log(1e-3))
        trace.append(-2 * variance * current)
    return np.array(trace), accepted, false


def scaling_experiment(problem: Problem, result, out: Path) -> None:
    """Run both variants from a result's best fit, plot their RSS, and print a table."""
    figure, (panels,) = grid(1, 2, 2.6, wspace=0.15)
    rows = []
    for panel, name in zip(panels, ("unscaled", "scaled"), strict=True):
        trace, accepted, false = run_chain(problem, result, name == "scaled")
        excess = (trace - result.mle["rss"]) / result.posterior["sigma2"].mean
        rows.append([name, accepted, false, f"{excess.mean():.1f}", f"{excess.max():.0f}"])
        panel.plot(trace, lw=0.5)
        panel.set(title=f"{name} ratio", xlabel="step")
    panels[0].set_ylabel("RSS (mmHg²)")
    panels[1].sharey(panels[0])
    save(figure, out, "scaling")
    header = ["Ratio", "Second-stage acceptances", "False ones", "Mean excess deviance", "Largest"]
    print_table(f"The scaling experiment, {STEPS:,} steps", header, rows)
