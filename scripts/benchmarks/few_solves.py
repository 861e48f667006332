"""How few solves give the mice's posteriors: --max-solves, beside PyVBMC.

A posterior's error is its worst mean's distance from the exact one over 0.2 sd, or its worst sd's
over 10%, whichever is larger. It is right if that is at most 1. Both methods are given the bounds
and nothing else, and every solve counts.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import emuinfer
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.problems.noise.joint import Noise
from emuinfer.report.figures.style import COLOURS, grid, house_style, legend
from scripts.benchmarks.environment import rerun_with
from scripts.common import (
    AS_IN_PAPER,
    MICE,
    in_processes,
    load_mouse,
    parser_for,
    print_table,
    residual_at,
    save,
)

COMPARED = ("control", "5d")
CAPS, COMPARED_CAPS, MOST_SOLVES = (80, 150), (40, 60, 80, 100, 120, 150, 200, 300), 300
SEEDS, COMPARED_SEEDS = range(10), range(3)
Job = tuple[Path, Path, str, str]


def error(draws: np.ndarray, exact: np.ndarray) -> float:
    """Return a posterior's error, as the module defines it."""
    shift = np.abs(draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    return max(shift.max() / 0.2, np.abs(draws.std(axis=0) / exact.std(axis=0) - 1).max() / 0.1)


def as_rows(result) -> np.ndarray:
    """Return a result's draws, with a column for each parameter."""
    return np.column_stack([result.draws[name].ravel() for name in result.prior])


def problem_of(data: Path, out: Path, mouse: str, model: str) -> emuinfer.Problem:
    """Load one model of one mouse, with the paper's bounds and noise."""
    return load_mouse(data, out / f"{mouse}-{model}", mouse, AS_IN_PAPER).problem(model)


def capped(problem: emuinfer.Problem, cap: int, seed: int):
    """Infer under a cap on the solves, under which the design follows the seed."""
    return emuinfer.infer(problem, max_solves=cap, seed=seed, runs_dir=None, workers=1)


def run_emuinfer(job: Job) -> tuple[np.ndarray, dict[tuple[int, int], tuple[float, bool, int]]]:
    """Return exact draws; and by cap and seed the error, the verdict and the solves."""
    problem, outcomes = problem_of(*job), {}
    exact = as_rows(emuinfer.infer(problem, min_ess=5000, workers=1, runs_dir=None))
    trials = {(cap, seed) for cap in CAPS for seed in SEEDS}
    if job[2:] == COMPARED:
        trials |= {(cap, seed) for cap in COMPARED_CAPS for seed in COMPARED_SEEDS}
    for trial in sorted(trials):
        result = capped(problem, *trial)
        outcomes[trial] = (
            error(as_rows(result), exact),
            result.converged,
            sum(result.solves.values()),
        )
    return exact, outcomes


def run_pyvbmc(job: tuple[emuinfer.Problem, np.ndarray, int]) -> tuple[list[int], list[float]]:
    """Return its solves and its error after each iteration.

    It works where the solver is not known to fail, with f on a log scale. It needs a finite value
    for a run that fails all the same, and gets the lowest so far.
    """
    from pyvbmc import VBMC

    problem, exact, seed = job
    posterior, log_densities = Posterior(problem, Noise(problem)), []
    lower, upper = problem.space.support

    def log_density(point: np.ndarray) -> float:
        at_point = posterior.log_density(point.ravel(), residual_at(posterior, point.ravel()))
        log_densities.append(at_point if np.isfinite(at_point) else min(log_densities))
        return log_densities[-1]

    middle, *plausible = (lower + share * (upper - lower) for share in (0.5, 0.1, 0.9))
    options = {"max_fun_evals": MOST_SOLVES, "display": "off"}
    method = VBMC(log_density, middle, lower, upper, *plausible, options=options, seed=seed)
    with threadpool_limits(1):
        final, history = method.optimize()[0], method.iteration_history
    draws = (
        posterior.theta(approximation.sample(20_000)[0])
        for approximation in [*history["vp"][:-1], final]
    )
    return list(history["func_count"]), [error(sample, exact) for sample in draws]


def comparison_figure(errors: dict[str, np.ndarray]) -> Figure:
    """Plot each method's error against the solves that it is allowed."""
    figure, ((axes,),) = grid(1, 1, 3.2)
    for (name, rows), colour in zip(errors.items(), COLOURS, strict=False):
        axes.fill_between(COMPARED_CAPS, rows.min(0), rows.max(0), color=colour, alpha=0.2, lw=0)
        axes.plot(COMPARED_CAPS, np.median(rows, axis=0), "o-", color=colour, ms=3, label=name)
    axes.axhline(1, color="black", lw=0.7, ls="--", label="right below this")
    axes.set(xlabel="solves allowed", ylabel="error of the posterior", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")
    legend(figure)
    return figure


def main() -> None:
    """Print the errors under each cap, and then beside PyVBMC's."""
    parser = parser_for(__doc__)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    if not arguments.no_peers:
        rerun_with(__spec__.name, ["pyvbmc==1.5.0"])
    cases = [(mouse, model) for mouse in MICE for model in ("5d", "4d")]
    jobs = [(arguments.data, arguments.out, *case) for case in cases]
    results, rows = dict(zip(cases, in_processes(run_emuinfer, jobs), strict=True)), []
    for case, (_, outcomes) in results.items():
        for cap in CAPS:
            errors, converged, solves = np.array([outcomes[cap, seed] for seed in SEEDS]).T
            masks = (errors <= 1, converged, np.logical_and(converged, errors > 1))
            figures = [f"{np.median(solves):.0f}", *(f"{mask.sum():.0f}" for mask in masks)]
            rows.append([" ".join(case), cap, *figures, f"{np.median(errors):.2f}"])
    header = [
        "Posterior",
        "Cap",
        "Solves made",
        "Right",
        "Converged",
        "Converged but wrong",
        "Error",
    ]
    print_table(f"Of {len(SEEDS)} designs", header, rows)
    if arguments.no_peers:
        return

    exact, outcomes = results[COMPARED]
    of_pyvbmc = in_processes(
        run_pyvbmc, [(problem_of(*jobs[0]), exact, seed) for seed in COMPARED_SEEDS]
    )
    errors = {
        "emuinfer": np.array(
            [[outcomes[cap, seed][0] for cap in COMPARED_CAPS] for seed in COMPARED_SEEDS]
        ),
        "PyVBMC": np.array(
            [
                np.take(history, np.searchsorted(counts, COMPARED_CAPS, "right") - 1)
                for counts, history in of_pyvbmc
            ]
        ),
    }
    rows = [
        [name, *(f"{median:.3g}" for median in np.median(by_seed, axis=0))]
        for name, by_seed in errors.items()
    ]
    print_table(f"Median error of {' '.join(COMPARED)}", ["Solves", *COMPARED_CAPS], rows)
    print(
        "PyVBMC ended at",
        ", ".join(
            f"{counts[-1]} solves (error {history[-1]:.3g})" for counts, history in of_pyvbmc
        ),
    )
    with house_style():
        save(comparison_figure(errors), arguments.out, "few-solves")


if __name__ == "__main__":
    main()
