"""The contenders of against_peers.py.

Each peer gets the best start that we can give it: coordinates centred on the best fit and whitened
by its Gauss-Newton covariance. It is charged for finding them, and for any emulator that it uses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import scipy

import emuinfer
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.plans import plan
from emuinfer.engine.best_fit import best_fit
from emuinfer.engine.stages import locate, search, train
from emuinfer.inference.settings import Settings
from scripts.common import timed


@dataclass(frozen=True)
class Outcome:
    """A sampler's draws, and what they cost."""

    draws: np.ndarray  # (chain, draw, parameter)
    setup: float  # seconds
    seconds: float  # of sampling
    solves: int  # while sampling
    kept_share: float  # of the sampling that was not warm-up


class Task:
    """The posterior in whitened coordinates z, flat on the box, with σ² integrated out."""

    def __init__(self, problem: emuinfer.Problem) -> None:
        self.problem, self.solves = problem, 0

        def located(method: str):
            return locate(search(Evaluator(problem), Settings(method=method)))

        self.search_seconds, exact = timed(located, "exact")
        self.training_seconds, self.local = timed(lambda: train(located("corrected")).main_emulator)
        region = exact.peaks[0].model.region()
        self.centre = problem.space.from_unit(region.centre)
        slopes = problem.space.span * np.where(problem.space.is_log, self.centre, 1)
        self.factor = slopes[:, None] * region.factor()
        self.size, self.dimension = problem.observations.size, self.centre.size
        self.variance = exact.budget.wait(best_fit(exact)).rss / (self.size - self.dimension)

    def theta(self, z: np.ndarray) -> np.ndarray:
        return self.centre + z @ self.factor.T

    def log_prior(self, z: np.ndarray) -> np.ndarray:
        lower, upper = self.problem.space.limits
        return np.where(
            np.all((self.theta(z) >= lower) & (self.theta(z) <= upper), axis=-1), 0, -np.inf
        )

    def solve(self, z: np.ndarray) -> np.ndarray:
        self.solves += 1
        return np.nan_to_num(self.problem.simulator.solve(self.theta(z))[0])

    def log_likelihood(self, output: np.ndarray) -> float:
        return -0.5 * (self.size + 1) * np.log(self.variance + self.problem.rss(output))

    def run(self, sample: Callable[[], np.ndarray], setup: float, warmup: float) -> Outcome:
        """Time a sampler, and discard the share `warmup` of its chains."""
        self.solves = 0
        seconds, chains = timed(sample)
        draws = self.theta(chains[:, int(warmup * chains.shape[1]) :])
        return Outcome(draws, setup, seconds, self.solves, 1 - warmup)


def stack(result, problem: emuinfer.Problem) -> np.ndarray:
    """Return a result's draws as (chain, draw, parameter)."""
    return np.stack([result.draws[name] for name in problem.space.names], axis=-1)


def with_emuinfer(task: Task, **options: object) -> Outcome:
    """Run emuinfer on one core, from an empty store."""
    total, result = timed(emuinfer.infer, task.problem, workers=1, runs_dir=None, **options)
    sampling = result.sampling
    warmup = emuinfer.Tuning().warmup if result.method == "exact" else 0
    share = sampling["draws"] / (sampling["draws"] + warmup)
    seconds = sampling["seconds"]
    return Outcome(
        stack(result, task.problem), total - seconds, seconds, result.solves["sampling"], share
    )


def with_emcee(task: Task) -> Outcome:
    """Run the mixture of differential-evolution moves from emcee's documentation."""
    import emcee

    def log_posterior(z: np.ndarray) -> float:
        return -np.inf if task.log_prior(z) else task.log_likelihood(task.solve(z))

    def sample() -> np.ndarray:
        moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
        sampler = emcee.EnsembleSampler(16, task.dimension, log_posterior, moves=moves)
        start = 0.5 * np.random.default_rng(0).normal(size=(16, task.dimension))
        sampler.run_mcmc(
            emcee.State(start, random_state=np.random.RandomState(0).get_state()), 1200
        )
        return sampler.get_chain().swapaxes(0, 1)

    return task.run(sample, task.search_seconds, warmup=0.1)


def with_pymcmcstat(task: Task) -> Outcome:
    """Run DRAM with its defaults, and the Gibbs update of σ²."""
    for name in ("pi", "sin", "cos"):  # it imports these from scipy, which has dropped them
        setattr(scipy, name, getattr(np, name))
    from pymcmcstat.MCMC import MCMC

    def rss(z: np.ndarray, _: object) -> float:
        return 1e10 if task.log_prior(z) else task.problem.rss(task.solve(z))

    def sample() -> np.ndarray:
        job = MCMC(rngseed=0)
        job.data.add_data_set(task.problem.times, task.problem.observations)
        for name in task.problem.space.names:
            job.parameters.add_model_parameter(name=name, theta0=0.0)
        job.model_settings.define_model_settings(sos_function=rss, sigma2=task.variance)
        job.simulation_options.define_simulation_options(
            nsimu=12_000, method="dram", updatesigma=True, waitbar=False, verbosity=0,
            qcov=2.38**2 / task.dimension * np.eye(task.dimension),
        )  # fmt: skip
        job.run_simulation()
        return job.simulation_results.results["chain"][None]

    return task.run(sample, task.search_seconds, warmup=0.08)


def with_tinyda(task: Task) -> Outcome:
    """Run delayed acceptance: adaptive Metropolis subchains on our own emulator."""
    import tinyDA

    prior = SimpleNamespace(logpdf=task.log_prior, rvs=lambda: np.zeros(task.dimension))
    likelihood = SimpleNamespace(loglike=task.log_likelihood)
    models = (lambda z: task.local.emulator.predict(task.theta(z))[0], task.solve)

    def sample() -> np.ndarray:
        np.random.seed(0)  # noqa: NPY002  (tinyDA draws from the global generator)
        chains = tinyDA.sample(
            [tinyDA.Posterior(prior, likelihood, model) for model in models],
            tinyDA.AdaptiveMetropolis(np.eye(task.dimension), t0=100),
            iterations=1500, subchain_length=25, store_coarse_chain=False,
            initial_parameters=np.zeros(task.dimension), force_sequential=True,
        )  # fmt: skip
        return np.array([[link.parameters for link in chains["chain_fine_0"]]])

    return task.run(sample, task.training_seconds, warmup=0.05)


def with_surmise(task: Task, multistart: bool) -> Outcome:
    """Run a PCGPwM emulator and direct calibration, with σ² fixed at its estimate."""
    import surmise

    surmise.set_RNG(np.random.default_rng(0))
    problem, rng = task.problem, np.random.default_rng(0)
    setup, runs = task.training_seconds, task.local.runs
    if multistart:
        thetas = problem.space.from_unit(plan("lhs", 512, task.dimension))
        setup, runs = timed(problem.simulator.run, thetas, 1)
        setup += task.search_seconds
    runs, x = runs.successes(), problem.times[:, None]
    # It emulates in the unit cube, and is calibrated in z.
    fit_seconds, emulator = timed(
        surmise.emulator, x, problem.space.to_unit(runs.thetas), runs.outputs.T, "PCGPwM"
    )
    predict = emulator.predict
    emulator.predict = lambda x=None, theta=None, **options: predict(
        x, problem.space.to_unit(task.theta(theta)), **options
    )
    prior = SimpleNamespace(
        lpdf=lambda z: task.log_prior(np.atleast_2d(z))[:, None],
        rnd=lambda count: 0.1 * rng.normal(size=(count, task.dimension)),
    )
    steps = {"nSamples": 6000, "nBurnSamples": 0, "stepType": "normal", "verbose": False}
    steps |= {"theta0": np.zeros((1, task.dimension)), "stepParam": np.full(task.dimension, 0.9)}

    def sample() -> np.ndarray:
        calibration = surmise.calibrator(
            x=x, y=problem.observations, yvar=np.full(task.size, task.variance), emu=emulator,
            thetaprior=prior, method="directbayeswoodbury",
            args={"sampler": "metropolis_hastings", **steps},
        )  # fmt: skip
        return calibration.info["thetarnd"][None]

    return task.run(sample, setup + fit_seconds, warmup=0.1)


def evidence_by_nautilus(problem: emuinfer.Problem, variance: float) -> tuple[float, float, int]:
    """Return the log evidence, its error and the solves. It is given the bounds and nothing else.

    With the inverse-gamma prior of σ² integrated out, the residual is a multivariate Cauchy.
    """
    from nautilus import Sampler

    size, solves = problem.observations.size, []
    lower, upper = np.transpose([(parameter.lower, parameter.upper) for parameter in problem.space])
    gammas = scipy.special.gammaln((size + 1) / 2) - scipy.special.gammaln(0.5)

    def log_likelihood(theta: np.ndarray) -> float:
        if np.any(theta > problem.space.limits[1]):
            return -np.inf
        output, failure = problem.simulator.solve(theta)
        solves.append(failure)
        fall = (size + 1) / 2 * np.log1p(problem.rss(output) / variance)
        return -np.inf if failure else gammas - size / 2 * np.log(np.pi * variance) - fall

    sampler = Sampler(
        lambda shares: lower + shares * (upper - lower),
        log_likelihood,
        lower.size,
        n_live=500,
        seed=0,
    )
    sampler.run(n_eff=2000, discard_exploration=True)
    return sampler.log_z, sampler.n_eff**-0.5, len(solves)


CONTENDERS: dict[str, Callable[[Task], Outcome]] = {
    "emuinfer, corrected": with_emuinfer,
    "emuinfer, full-solver DRAM": partial(with_emuinfer, method="exact", min_ess=300),
    "tinyDA with our emulator": with_tinyda,
    "emcee": with_emcee,
    "pymcmcstat DRAM": with_pymcmcstat,
    "surmise, 512 runs over the box": partial(with_surmise, multistart=True),
    "surmise, on our local runs": partial(with_surmise, multistart=False),
}
