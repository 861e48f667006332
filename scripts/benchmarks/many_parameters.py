"""The control mouse with a stiffness for each vessel, and loads for each outlet.

Each run starts from an empty store, under correlated noise, and ends at an ESS of 400. emcee and
nautilus then get the same posterior and as many solves.
"""

import resource
import time
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.special import softmax

import emuinfer
from emuinfer.assessment.diagnostics import bulk_ess
from emuinfer.designs.evaluator import Evaluator
from emuinfer.engine.stages import locate, search
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.settings import Settings
from emuinfer.study.modelling.simulator import StudySimulator
from scripts.benchmarks.environment import rerun_with
from scripts.common import (
    PAPERS_BOUNDS,
    in_processes,
    load_mouse,
    parser_for,
    print_table,
    residual_at,
    timed,
)

FACTOR = """
[parameters.{}]
scales = "{}"
each = true
bounds = [0.1, 10.0]
prior = "log-normal"
prior_mean = 0.0
prior_sd = {}
"""
NAMES = ("full", "pooled", "5d", "4d")
GROUPS = {"wall": "stiffness", "proximal": "R1", "distal": "R2", "compliance": "C"}
MODELS = (
    "[parameters.spread]\nbounds = [0.02, 0.6]\n"
    + FACTOR.format("pooled_wall", "stiffness", '"spread"')
    + "".join(FACTOR.format(name, scales, 0.3) for name, scales in GROUPS.items())
    + '[models.pooled]\nparameters = ["f", "r1", "r2", "c", "spread", "pooled_wall"]\n'
    + f"[models.full]\nparameters = {['f', 'r1', 'r2', 'c', 'xi', *GROUPS]}\n"
)


def exact_posterior(study: emuinfer.Study, name: str) -> LinearModel:
    """Return the linear model at the main peak, which holds the posterior."""
    evaluator = Evaluator(study.problem(name))
    return locate(search(evaluator, Settings(noise="correlated"))).peaks[0].model


def with_emcee(peak: LinearModel, budget: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Sample by emcee, and return the draws, their weights and their least ESS.

    It starts in the normal approximation at our peak, free of charge.
    """
    import emcee

    posterior, tally, rng = peak.posterior, Counter(), np.random.default_rng(0)
    sampler = emcee.EnsembleSampler(
        2 * posterior.dimension + 2,
        posterior.dimension,
        lambda position: posterior.log_density(position, residual_at(posterior, position, tally)),
        moves=[(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)],
    )
    start = peak.region().spread(sampler.nwalkers, 1.0, rng)
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    for _ in sampler.sample(state, iterations=budget):
        if tally["solves"] >= budget:
            break
    chains = posterior.theta(sampler.get_chain(discard=sampler.iteration // 2)).T
    draws = chains.reshape(len(chains), -1).T
    return draws, np.ones(len(draws)), min(map(bulk_ess, chains))


def with_nautilus(peak: LinearModel, budget: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Sample by nautilus, and return the draws, their weights and their ESS."""
    from nautilus import Sampler

    posterior, space = peak.posterior, peak.posterior.problem.space

    def from_prior(shares: np.ndarray) -> np.ndarray:
        points = space.to_unit(space.from_prior(shares[:, : len(space)]))
        return np.hstack([points, shares[:, len(space) :]])

    def log_likelihood(position: np.ndarray) -> float:
        if (residual := residual_at(posterior, position)) is None:
            return -1e10
        return posterior.noise.log_marginal(residual, position)

    sampler = Sampler(
        from_prior,
        lambda rows: np.array([*map(log_likelihood, rows)]),
        n_dim=posterior.dimension,
        n_live=500,
        vectorized=True,
        seed=0,
    )
    sampler.run(n_eff=400, n_like_max=budget)
    positions, log_weights, _ = sampler.posterior()
    return posterior.theta(positions), softmax(log_weights), sampler.n_eff


def run(job: tuple[Path, Path, str, str, bool]) -> tuple[list[str], list[list[str]]]:
    """Infer one model, and return its row of the first table and its rows of the second."""
    data, out, name, noise, peers = job
    study = load_mouse(data, out / name, "control", PAPERS_BOUNDS + MODELS)
    solve_seconds, solve = [], StudySimulator.solve

    def clocked(simulator: StudySimulator, theta: object) -> object:
        began = time.perf_counter()
        outcome = solve(simulator, theta)
        solve_seconds.append(time.perf_counter() - began)
        return outcome

    StudySimulator.solve = clocked
    options = {"noise": noise, "min_ess": 400, "workers": 1, "runs_dir": None}
    seconds, result = timed(emuinfer.infer, study, name, out=out / name, force=True, **options)
    names, solves = list(result.prior), sum(result.solves.values())
    model_row = [
        name,
        str(len(names)),
        "yes" if result.converged else "no, and says so",
        f"{solves:,}",
        f"{seconds:.0f}",
        f"{seconds / sum(solve_seconds) - 1:.2f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}",
        f"{result.measurements['pressure']['rms_error']:.2f}",
        f"{result.criteria.waic:.1f}",
        f"{result.criteria.p_waic:.1f}",
    ]
    if not peers or name in ("4d", "5d"):
        return model_row, []
    means, sds = np.array(
        [[result.posterior[parameter].mean, result.posterior[parameter].sd] for parameter in names]
    ).T
    least_ess = min(result.posterior[parameter].ess_bulk for parameter in names)
    rows = [[name, "emuinfer", f"{least_ess:.0f}", f"{seconds:.0f}", "", ""]]
    peak = exact_posterior(study, name)
    for peer, sample in {"emcee": with_emcee, "nautilus": with_nautilus}.items():
        seconds, (draws, weights, ess) = timed(sample, peak, solves)
        centre = np.average(draws, 0, weights)
        spread = np.sqrt(np.average((draws - centre) ** 2, 0, weights))
        errors = (
            f"{np.abs((centre - means) / sds).max():.2f}",
            f"{np.abs(spread / sds - 1).max():.0%}",
        )
        rows.append([name, peer, f"{ess:.0f}", f"{seconds:.0f}", *errors])
    return model_row, rows


def main() -> None:
    """Print the cost and the fit of each model, and then what the peers achieve."""
    parser = parser_for(__doc__)
    parser.add_argument("--noise", default="correlated", help="with another, no peer is run")
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    peers = arguments.noise == "correlated" and not arguments.no_peers
    if peers:
        rerun_with(__spec__.name, ["nautilus-sampler==1.0.6"])
    study = load_mouse(arguments.data, arguments.out, "control", PAPERS_BOUNDS + MODELS)
    brief = {"noise": arguments.noise, "training_runs": 300, "max_draws": 16, "runs_dir": None}
    emuinfer.infer(study, "pooled", **brief)  # nobody is charged for compiling
    jobs = [(arguments.data, arguments.out, name, arguments.noise, peers) for name in NAMES]
    model_rows, peer_rows = zip(*in_processes(run, jobs), strict=True)
    header = [
        "Model",
        "Parameters",
        "Converged",
        "Solves",
        "Seconds",
        "Outside / inside the solver",
    ]
    header += ["Peak memory (GB)", "RMS error (mmHg)", "WAIC", "p_WAIC"]
    print_table("One core for each model", header, model_rows)
    header = [
        "Model",
        "Sampler",
        "Least ESS",
        "Seconds",
        "Worst mean off by (sd)",
        "Worst sd off by",
    ]
    if peers:
        print_table("With as many solves", header, [row for rows in peer_rows for row in rows])


if __name__ == "__main__":
    main()
