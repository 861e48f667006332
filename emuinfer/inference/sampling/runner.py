"""The loop that runs chains side by side until they converge, and that survives interruption.

Each chain has its own generator, and convergence is judged only at lengths that earlier draws
decided. So the draws do not depend on the workers, on the clock, or on a restart.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.designs.evaluator import Evaluator
from emuinfer.inference.budget import BudgetSpent
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.sampling.blocks import advance_all
from emuinfer.inference.sampling.chain import Chain, Sampler
from emuinfer.inference.sampling.checkpoint import SamplingState, load_checkpoint, save_checkpoint
from emuinfer.inference.sampling.trace import Trace, stack_chains, stride_for
from emuinfer.inference.settings import Settings
from emuinfer.machinery.asking import answered, together
from emuinfer.problems.simulator import Outcome, SolveRequest

# The numbers below are judgements, but for _MAX_SOLVES_PER_STEP and _MIN_LENGTH_TO_SHOW.

# The draws, over all chains, at which quantities that were not measured are predicted too. More
# would sharpen those predictions, and take more memory or more solves.
PREDICTED_DRAWS = 200

# Checkpoints. Shorter blocks lose less work to an interruption, and spend longer on saving.
BLOCK_SECONDS = 1.0
_MAX_SAVING_SHARE = 0.02  # the largest share of the time that saving may take
_MAX_BLOCK_GROWTH = 8  # of one block's steps over the last one's, whose timing may have been luck
_MAX_SOLVES_PER_STEP = 2  # for each walker: one for each stage of delayed rejection

# Between two tests of convergence, the chains grow by a power of the factor that they lack. A power
# below 1 takes a few more tests, and overshoots less on a noisy estimate.
_GROWTH_POWER = 0.8
_MIN_GROWTH, _MAX_GROWTH = 1.03, 2.0
_MIN_LENGTH_TO_CONVERGE = 50  # draws in a chain
_MIN_LENGTH_TO_SHOW = 4  # a split chain needs two draws in each half

# Sampling is abandoned once it is seen to need so many times its budget. Before that it must have
# used a share of the budget and a number of draws in each chain, so that the forecast is sound.
_HOPELESS_FACTOR = 3.0
_TRIAL_SHARE = 0.04
_MIN_TRIAL_LENGTH = 1000


class _Ending(Enum):
    """Why chains have stopped."""

    FINISHED, HOPELESS, ABANDONED, OUT_OF_SOLVES = range(4)


@dataclass(frozen=True, eq=False)
class Sampled:
    """Finished chains. The tally and the time include the warm-up, and work before a restart."""

    trace: Trace
    tally: Tally
    seconds: float
    new_solves: int
    gave_up: bool  # before the end of the budget of draws, which would not have been enough
    is_abandoned: bool  # for other proposals, which would be faster
    out_of_solves: bool
    outputs: dict[bytes, Floats]  # the extended outputs that the chains have kept


def sample(
    sampler: Sampler,
    settings: Settings,
    shortfall: Callable[[Trace], float],
    evaluator: Evaluator,
    checkpoint: Path | None = None,
    max_solves: float = math.inf,
    is_too_slow: Callable[[Trace], bool] = lambda trace: False,
) -> Sampled:
    """Run the chains until they converge, or until it is clear that their budget is too small.

    Args:
        sampler: The Markov kernel.
        settings: They give the seed, the least ESS and the budget of draws.
        shortfall: Gives the factor by which some chains are too short. At 1 or less they stop.
        evaluator: Makes the solves.
        checkpoint: The file that is kept up to date, and from which sampling resumes if it exists.
        max_solves: A cap, which must pay for the starts, the warm-up and the first block.
        is_too_slow: Tells whether chains that are too short had better be abandoned.
    """
    max_length = _max_length(settings, sampler.chains * sampler.walkers)
    solves_before = evaluator.solves["sampling"]
    ending = _Ending.OUT_OF_SOLVES
    with progress.stage(f"Sampling ({settings.method})") as show_progress:
        if checkpoint and checkpoint.exists():
            state = load_checkpoint(checkpoint)
        else:
            state = _start_chains(sampler, settings, evaluator)
        runner = _BlockRunner(sampler, state, evaluator, checkpoint, max_solves, show_progress)
        try:
            with suppress(BudgetSpent):
                ending = _run_to_convergence(runner, shortfall, is_too_slow, max_length)
        finally:
            runner.save()
    assert state.trace
    return Sampled(
        trace=state.trace,
        tally=_total_tally(state.chains),
        seconds=state.seconds,
        new_solves=evaluator.solves["sampling"] - solves_before,
        gave_up=ending is _Ending.HOPELESS,
        is_abandoned=ending is _Ending.ABANDONED,
        out_of_solves=ending is _Ending.OUT_OF_SOLVES,
        outputs={key: output for chain in state.chains for key, output in chain.outputs.items()},
    )


def early_draws(settings: Settings, chains: int) -> int:
    """Return at how many of each chain's first draws unmeasured quantities are predicted."""
    return min(PREDICTED_DRAWS // chains, first_goal(settings, chains))


def first_goal(settings: Settings, chains: int) -> int:
    """Return the length at which convergence is first tested, and which every chain reaches."""
    wanted = max(math.ceil(settings.min_ess / chains), _MIN_LENGTH_TO_CONVERGE)
    return min(wanted, _max_length(settings, chains))


def _max_length(settings: Settings, chains: int) -> int:
    return max(settings.draw_budget // chains, _MIN_LENGTH_TO_SHOW)


def _start_chains(sampler: Sampler, settings: Settings, evaluator: Evaluator) -> SamplingState:
    """Give each chain its own generator and a dispersed start."""
    began = time.perf_counter()
    goal = first_goal(settings, sampler.chains * sampler.walkers)
    # The method is part of the seed, so that methods which are compared have independent draws.
    generators = np.random.default_rng([settings.seed, *settings.method.encode()])
    starts = (
        sampler.start(number, rng) for number, rng in enumerate(generators.spawn(sampler.chains))
    )
    chains = answered(together(starts), evaluator.solve)
    return SamplingState(chains, None, goal, time.perf_counter() - began)


def _run_to_convergence(
    runner: "_BlockRunner",
    shortfall: Callable[[Trace], float],
    is_too_slow: Callable[[Trace], bool],
    max_length: int,
) -> _Ending:
    """Advance the chains to ever longer goals, and return why they have stopped."""
    state = runner.state
    trial_length = max(_TRIAL_SHARE * max_length, min(max_length, _MIN_TRIAL_LENGTH))
    while True:
        if runner.evaluator.repeatability.fault:  # so no length will do
            if state.trace and state.trace.length >= _MIN_LENGTH_TO_SHOW:
                return _Ending.FINISHED
            runner.skip_to_first_draws()
        if state.trace and state.trace.length == state.goal:
            factor = shortfall(state.trace)
            if factor <= 1 or state.goal >= max_length:
                return _Ending.FINISHED
            if is_too_slow(state.trace):
                return _Ending.ABANDONED
            # Short chains overrate their ESS, so they forecast the least that is needed.
            if state.goal >= trial_length and factor * state.goal > _HOPELESS_FACTOR * max_length:
                return _Ending.HOPELESS
            growth = np.clip(factor**_GROWTH_POWER, _MIN_GROWTH, _MAX_GROWTH)
            state.goal = min(math.ceil(state.goal * growth), max_length)
        runner.run_block()


@dataclass(eq=False)
class _BlockRunner:
    """Advances the chains block by block, and keeps the checkpoint up to date within a block."""

    sampler: Sampler
    state: SamplingState
    evaluator: Evaluator
    checkpoint: Path | None
    max_solves: float
    show_progress: progress.Update
    _timed_block_steps: float = 1.0  # the steps that take BLOCK_SECONDS, for chains that run alone
    _next_save_time: float = 0.0

    def run_block(self) -> None:
        """Advance all chains by one block, which lies wholly inside the warm-up or after it."""
        state, began = self.state, time.perf_counter()
        is_warming_up = state.chains[0].steps < self.sampler.warmup
        steps = self._next_block_steps(is_warming_up)
        if steps < 1:
            raise BudgetSpent
        self._report()
        stride = stride_for(state.goal, self._walker_count)
        blocks = advance_all(
            self.sampler, state.chains, steps, stride, self.evaluator, self._solve_batch
        )
        trace = None
        if not is_warming_up:
            trace = stack_chains([chain_trace for _, chain_trace in blocks])
            if state.trace:
                trace = state.trace.followed_by(trace)
        chains = [chain for chain, _ in blocks]
        # One statement, so that an interruption leaves a consistent state to be saved.
        state.chains, state.trace, state.block_outcomes = chains, trace, {}
        elapsed = time.perf_counter() - began
        state.seconds += elapsed
        longest = _MAX_BLOCK_GROWTH * self._timed_block_steps
        self._timed_block_steps = max(1.0, min(longest, steps * BLOCK_SECONDS / elapsed))
        self._report()

    def skip_to_first_draws(self) -> None:
        """End the warm-up and, if no draw is kept yet, aim for the fewest that can be shown."""
        if not self.state.trace:
            self.state.goal = _MIN_LENGTH_TO_SHOW
        for chain in self.state.chains:
            chain.steps = max(chain.steps, self.sampler.warmup)

    def save(self) -> None:
        """Write the checkpoint, or remove it if the simulator has proved not to be repeatable."""
        began = time.perf_counter()
        if self.checkpoint and self.evaluator.repeatability.fault:
            self.checkpoint.unlink(missing_ok=True)
        elif self.checkpoint:
            save_checkpoint(self.checkpoint, self.state)
        elapsed = time.perf_counter() - began
        self._next_save_time = began + max(0.5 * BLOCK_SECONDS, elapsed / _MAX_SAVING_SHARE)

    @property
    def _walker_count(self) -> int:
        return self.sampler.chains * self.sampler.walkers

    @property
    def _remaining_solves(self) -> float:
        in_finished_blocks = _total_tally(self.state.chains)["solves"]
        return self.max_solves - in_finished_blocks - len(self.state.block_outcomes)

    def _next_block_steps(self, is_warming_up: bool) -> int:
        """Return the length of the next block, which is 0 if not one step can be afforded."""
        sampler, state = self.sampler, self.state
        last_step = sampler.warmup if is_warming_up else sampler.warmup + state.goal
        steps_left = last_step - state.chains[0].steps
        if sampler.block_steps:
            return min(sampler.block_steps, steps_left)
        affordable = self._remaining_solves / (_MAX_SOLVES_PER_STEP * self._walker_count)
        return min(int(min(self._timed_block_steps, affordable)), steps_left)

    def _solve_batch(self, requests: list[SolveRequest]) -> list[Outcome]:
        """Solve a whole batch or none of it, so that a larger cap goes on with the same draws."""
        outcomes = self.state.block_outcomes
        missing = {
            bytes(request.theta): request
            for request in requests
            if bytes(request.theta) not in outcomes
        }
        if len(missing) > self._remaining_solves:
            raise BudgetSpent

        def record(request: SolveRequest, outcome: Outcome) -> None:
            outcomes[bytes(request.theta)] = outcome
            self._report()

        self.evaluator.solve(list(missing.values()), record)
        return [outcomes[bytes(request.theta)] for request in requests]

    def _report(self) -> None:
        """Update the progress line, and save if that is due."""
        state = self.state
        total = self._walker_count * (self.sampler.warmup + state.goal)
        done = self._walker_count * state.chains[0].steps + len(state.block_outcomes)
        self.show_progress(min(done, total), total)
        if time.perf_counter() > self._next_save_time:
            self.save()


def _total_tally(chains: list[Chain]) -> Tally:
    return sum((chain.tally for chain in chains), Counter())
