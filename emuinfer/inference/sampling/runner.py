"""Runs chains side by side until they are long enough, and survives interruption.

Each chain has its own generator, and convergence is judged only at lengths that earlier draws
decided. So the draws do not depend on the workers, on the clock, or on a restart.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import starmap
from pathlib import Path

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.designs.evaluator import Evaluator
from emuinfer.inference.budget import BudgetSpent
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.sampling.blocks import advance_all
from emuinfer.inference.sampling.chain import Chain, Sampler
from emuinfer.inference.sampling.checkpoint import Run, load_run, save_run
from emuinfer.inference.sampling.trace import Trace, side_by_side, stride_for
from emuinfer.inference.settings import Settings
from emuinfer.machinery.asking import answered, together
from emuinfer.problems.simulator import Order, Outcome

PREDICTED_DRAWS = 200  # at which more is predicted than was measured
BLOCK_SECONDS = 1.0  # of work between checkpoints
_GROWTH = (1.03, 2.0)  # of the chains, between two tests of convergence
_MIN_LENGTH, _FEWEST = 50, 4  # draws in a chain: that may converge, and that can be shown
_SAVING = 0.02  # the most of the time that checkpoints may take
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
    evaluator: Evaluator,
    checkpoint: Path | None = None,
    most_solves: float = math.inf,
) -> Sampled:
    """Sample until `shortfall`, the factor by which the chains are too short, is at most 1.

    A run that cannot get there within its budget is stopped early. `most_solves` must pay for the
    starts, the warm-up and the first block.
    """
    longest = max(settings.draw_budget // (sampler.chains * sampler.walkers), _FEWEST)
    evidence = max(_EVIDENCE * longest, min(longest, _LEAST_EVIDENCE))
    before, hopeless, out_of_solves = evaluator.solves["sampling"], False, False
    with progress.stage(f"Sampling ({settings.method})") as update:
        resumed = load_run(checkpoint) if checkpoint and checkpoint.exists() else None
        run = resumed or _start(sampler, settings, evaluator)
        course = _Course(sampler, run, evaluator, checkpoint, most_solves, update)
        try:
            while not (evaluator.watch.fault and course.cut_short()):
                if run.trace and run.trace.length == run.goal:
                    factor = shortfall(run.trace)
                    # Short chains overrate their ESS, so they foresee the least that is needed.
                    hopeless = run.goal >= evidence and factor * run.goal > _HOPELESS * longest
                    if factor <= 1 or run.goal >= longest or hopeless:
                        break
                    run.goal = min(math.ceil(run.goal * np.clip(factor**0.8, *_GROWTH)), longest)
                course.advance()
        except BudgetSpent:
            out_of_solves = True
        finally:
            course.save()
    assert run.trace
    return Sampled(
        run.trace,
        _total(run.chains),
        run.seconds,
        evaluator.solves["sampling"] - before,
        hopeless and run.goal < longest,
        out_of_solves,
        {theta: output for chain in run.chains for theta, output in chain.outputs.items()},
    )


def early_draws(settings: Settings, chains: int) -> int:
    """Return at how many of each chain's first draws more is predicted than was measured."""
    return min(PREDICTED_DRAWS // chains, first_goal(settings, chains))


def first_goal(settings: Settings, chains: int) -> int:
    """Return the length that every chain has, however soon they converge."""
    wanted = max(math.ceil(settings.min_ess / chains), _MIN_LENGTH)
    return min(wanted, max(settings.draw_budget // chains, _FEWEST))


def _start(sampler: Sampler, settings: Settings, evaluator: Evaluator) -> Run:
    began, goal = time.perf_counter(), first_goal(settings, sampler.chains * sampler.walkers)
    # The method is part of the seed, so that runs which are compared are independent.
    rng = np.random.default_rng([settings.seed, *settings.method.encode()])
    starts = starmap(sampler.start, enumerate(rng.spawn(sampler.chains)))
    chains = answered(together(starts), evaluator.solve)
    return Run(chains, None, goal, time.perf_counter() - began)


@dataclass(eq=False)
class _Course:
    """Advances a run block by block, and keeps its checkpoint up to date within a block too."""

    sampler: Sampler
    run: Run
    evaluator: Evaluator
    checkpoint: Path | None
    most_solves: float
    update: progress.Update
    _pace: float = 1.0  # the steps in a block of chains that run alone
    _save_at: float = 0.0

    def advance(self) -> None:
        """A block lies wholly inside the warm-up, or after it."""
        sampler, run, began = self.sampler, self.run, time.perf_counter()
        done, width = run.chains[0].steps, sampler.chains * sampler.walkers
        is_warming, affordable = done < sampler.warmup, self._room / (_STEP_SOLVES * width)
        most = sampler.block or int(min(self._pace, affordable))
        if (steps := min(most, sampler.warmup + (0 if is_warming else run.goal) - done)) < 1:
            raise BudgetSpent
        self._report()
        stride = stride_for(run.goal, width)
        blocks = advance_all(sampler, run.chains, steps, stride, self.evaluator, self._answer)
        trace = None if is_warming else side_by_side([own for _, own in blocks])
        trace = run.trace.extended(trace) if run.trace and trace else trace
        run.chains, run.trace, run.solved = [chain for chain, _ in blocks], trace, {}
        run.seconds += (elapsed := time.perf_counter() - began)
        self._pace = max(1.0, min(8 * self._pace, steps * BLOCK_SECONDS / elapsed))
        self._report()

    def cut_short(self) -> bool:
        """Have the run end as soon as there is anything to show. Tell whether there is."""
        if not self.run.trace or self.run.trace.length < _FEWEST:
            self.run.goal = _FEWEST if not self.run.trace else self.run.goal
            for chain in self.run.chains:
                chain.steps = max(chain.steps, self.sampler.warmup)
            return False
        return True

    def save(self) -> None:
        began = time.perf_counter()
        if self.checkpoint and self.evaluator.watch.fault:
            self.checkpoint.unlink(missing_ok=True)
        elif self.checkpoint:
            save_run(self.checkpoint, self.run)
        self._save_at = began + max(0.5 * BLOCK_SECONDS, (time.perf_counter() - began) / _SAVING)

    @property
    def _room(self) -> float:
        return self.most_solves - _total(self.run.chains)["solves"] - len(self.run.solved)

    def _answer(self, orders: list[Order]) -> list[Outcome]:
        """A batch is made whole or not at all, so a larger cap goes on with the same draws."""
        solved = self.run.solved
        missing = {bytes(own.theta): own for own in orders if bytes(own.theta) not in solved}
        if len(missing) > self._room:
            raise BudgetSpent

        def told(order: Order, outcome: Outcome) -> None:
            solved[bytes(order.theta)] = outcome
            self._report()

        self.evaluator.solve([*missing.values()], told)
        return [solved[bytes(order.theta)] for order in orders]

    def _report(self) -> None:
        run, width = self.run, self.sampler.chains * self.sampler.walkers
        total = width * (self.sampler.warmup + run.goal)
        self.update(min(width * run.chains[0].steps + len(run.solved), total), total)
        if time.perf_counter() > self._save_at:
            self.save()


def _total(chains: list[Chain]) -> Tally:
    return sum((chain.tally for chain in chains), Counter())
