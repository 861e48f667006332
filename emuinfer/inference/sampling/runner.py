"""Runs chains side by side until they are long enough, and survives interruption.

Each chain has its own generator, and convergence is judged only at lengths that earlier draws
decided. So the draws do not depend on the workers, on the clock, or on a restart.
"""

import copy
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.sampling.chain import Chain, Sampler
from emuinfer.inference.sampling.checkpoint import Run, load_run, save_run
from emuinfer.inference.sampling.trace import Trace, side_by_side, stride_for
from emuinfer.inference.settings import Settings
from emuinfer.machinery.executor import Executor

PREDICTED_DRAWS = 200  # at which more is predicted than was measured
BLOCK_SECONDS = 1.0  # of work between checkpoints
_GROWTH = (1.03, 2.0)  # of the chains, between two tests of convergence
_MIN_LENGTH = 50
_STEP_SOLVES = 2  # at most, for each walker
_HOPELESS = 3.0  # times the budget; a run that is seen to need more is stopped
_EVIDENCE, _LEAST_EVIDENCE = 0.04, 1000  # the share of the budget, and the draws, spent before that


@dataclass(frozen=True, eq=False)
class Sampled:
    """A finished run. Tally and time include the warm-up, and work done before a restart."""

    trace: Trace
    tally: Tally
    seconds: float
    new_solves: int
    gave_up: bool  # before the end of the budget, which would not have been enough
    out_of_solves: bool
    outputs: dict[bytes, Floats]  # as the chains have kept them


def sample(
    sampler: Sampler,
    settings: Settings,
    shortfall: Callable[[Trace], float],
    executor: Executor,
    checkpoint: Path | None = None,
    most_solves: float = math.inf,
) -> Sampled:
    """Sample until `shortfall`, the factor by which the chains are too short, is at most 1.

    A run that cannot get there within its budget is stopped early. `most_solves` must pay for the
    starts and the warm-up.
    """
    width = sampler.chains * sampler.walkers
    longest = max(settings.draw_budget // width, 4)
    evidence = max(_EVIDENCE * longest, min(longest, _LEAST_EVIDENCE))
    inherited = 0
    if checkpoint and checkpoint.exists():
        run = load_run(checkpoint)
        inherited = _total(run.chains)["solves"]
    else:
        began = time.perf_counter()
        # The method is part of the seed, so that runs which are compared are independent.
        rng = np.random.default_rng([settings.seed, *settings.method.encode()])
        chains = list(executor.map(partial(_start, sampler), enumerate(rng.spawn(sampler.chains))))
        run = Run(chains, None, _first_goal(settings, width), time.perf_counter() - began)

    pace, hopeless, out_of_solves = 1.0, False, False  # the first is the steps in a block
    saved_at = time.perf_counter()
    with progress.stage(f"Sampling ({settings.method})") as update:
        while True:
            began = time.perf_counter()
            if run.trace and run.trace.length == run.goal:
                factor = shortfall(run.trace)
                # Short chains overrate their ESS, so what they foresee is the least that is needed.
                hopeless = run.goal >= evidence and factor * run.goal > _HOPELESS * longest
                if factor <= 1 or run.goal >= longest or hopeless:
                    break
                run.goal = min(math.ceil(run.goal * np.clip(factor**0.8, *_GROWTH)), longest)
            affordable = (most_solves - _total(run.chains)["solves"]) / (_STEP_SOLVES * width)
            if out_of_solves := affordable < 1:
                break
            steps = _advance_all(sampler, run, int(min(pace, affordable)), executor)
            elapsed = time.perf_counter() - began
            run.seconds += elapsed
            pace = max(1.0, min(8 * pace, steps * BLOCK_SECONDS / elapsed))
            update(run.chains[0].steps, sampler.warmup + run.goal)
            if checkpoint and time.perf_counter() - saved_at > 0.5 * BLOCK_SECONDS:
                save_run(checkpoint, run)
                saved_at = time.perf_counter()
    if checkpoint:
        save_run(checkpoint, run)
    tally = _total(run.chains)
    assert run.trace
    return Sampled(
        run.trace,
        tally,
        run.seconds,
        tally["solves"] - inherited,
        hopeless and run.goal < longest,
        out_of_solves,
        {theta: output for chain in run.chains for theta, output in chain.outputs.items()},
    )


def early_draws(settings: Settings, chains: int) -> list[int]:
    """Return evenly spread draws of each chain, which every run has however soon it converges."""
    length = _first_goal(settings, chains)
    return np.unique(np.linspace(0, length - 1, PREDICTED_DRAWS // chains).astype(int)).tolist()


def _first_goal(settings: Settings, chains: int) -> int:
    wanted = max(math.ceil(settings.min_ess / chains), _MIN_LENGTH)
    return min(wanted, max(settings.draw_budget // chains, 4))


def _start(sampler: Sampler, numbered: tuple[int, np.random.Generator]) -> Chain:
    return sampler.start(*numbered)


def _advance_all(sampler: Sampler, run: Run, most: int, executor: Executor) -> int:
    """Advance every chain by one block, which lies wholly inside or after the warm-up."""
    done = run.chains[0].steps
    warming = done < sampler.warmup
    steps = min(most, sampler.warmup + (0 if warming else run.goal) - done)
    stride = stride_for(run.goal, sampler.chains * sampler.walkers)
    results = list(executor.map(partial(_advance, sampler, steps, stride), run.chains))
    run.chains = [chain for chain, _ in results]
    if not warming:
        block = side_by_side([trace for _, trace in results])
        run.trace = run.trace.extended(block) if run.trace else block
    return steps


def _advance(sampler: Sampler, steps: int, stride: int, chain: Chain) -> tuple[Chain, Trace]:
    chain = copy.deepcopy(chain, {id(chain.outputs): dict(chain.outputs)})  # a task may run twice
    noise, walkers = sampler.posterior.noise, sampler.walkers
    positions = np.empty((walkers, steps, chain.positions.shape[1]))
    values = np.empty((walkers, steps, chain.noise_values.shape[1]))
    log_likelihood, rss = np.empty((2, walkers, steps))
    first_kept = (sampler.warmup - chain.steps) % stride
    kept = range(first_kept, steps if chain.steps >= sampler.warmup else 0, stride)
    residuals = np.empty((walkers, len(kept), chain.residuals.shape[1]), dtype=np.float32)
    for step in range(steps):
        sampler.step(chain)
        chain.steps += 1
        positions[:, step], values[:, step] = chain.positions, chain.noise_values
        for walker, residual in enumerate(chain.residuals):
            terms = noise.pointwise(residual, values[walker, step], positions[walker, step])
            log_likelihood[walker, step] = terms.sum()
            rss[walker, step] = residual @ residual
        if step in kept:
            residuals[:, step // stride] = chain.residuals
    return chain, Trace(positions, values, log_likelihood, rss, residuals, stride)


def _total(chains: list[Chain]) -> Tally:
    return sum((chain.tally for chain in chains), Counter())
