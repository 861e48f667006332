"""One block of steps of every chain: with their solves in common batches, or each chain alone."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.repeatability import RepeatabilityTest
from emuinfer.inference.sampling.chain import Chain, Sampler
from emuinfer.inference.sampling.trace import Trace
from emuinfer.machinery.asking import Asking, Mapper, answered, together
from emuinfer.problems.simulator import Outcome, SolveRequest


def advance_all(
    sampler: Sampler,
    chains: list[Chain],
    steps: int,
    stride: int,
    evaluator: Evaluator,
    solve_batch: Callable[[list[SolveRequest]], list[Outcome]],
) -> list[tuple[Chain, Trace]]:
    """Advance a copy of each chain by one block, and return it with its new draws.

    Args:
        sampler: The Markov kernel.
        chains: The chains, which are left as they are.
        steps: The length of the block.
        stride: The spacing of the draws whose residuals are kept.
        evaluator: Lends its threads to a sampler with batches, and its workers to one without.
        solve_batch: Makes the solves of a sampler with batches.
    """
    if not (sampler.block_steps or evaluator.backend.is_the_user):
        return evaluator.on_workers(partial(_advance_on_worker, sampler, steps, stride), chains)
    blocks = (_advance(sampler, steps, stride, chain) for chain in chains)
    mapper: Mapper = evaluator.backend.executor.in_this_process().map if sampler.in_threads else map
    return answered(together(blocks, mapper), solve_batch)


def _advance_on_worker(
    sampler: Sampler, steps: int, stride: int, evaluator: Evaluator, chain: Chain
) -> tuple[Chain, Trace]:
    """Advance one chain alone. The test of repeatability goes on from the chain's current run."""
    problem = sampler.posterior.problem
    theta = sampler.posterior.theta(chain.positions[0])
    output = problem.observations - chain.residuals[0]
    evaluator.repeatability = RepeatabilityTest(problem, chain.tally["solves"])
    evaluator.repeatability.observe([(theta, (output, ""))], are_new=False)
    return answered(_advance(sampler, steps, stride, chain), evaluator.solve)


def _advance(
    sampler: Sampler, steps: int, stride: int, chain: Chain
) -> Asking[tuple[Chain, Trace]]:
    """Advance a copy of a chain, since an interrupted block is run again, and record its draws."""
    # The extended outputs are large and never change, so the copy shares their arrays.
    chain = copy.deepcopy(chain, {id(chain.outputs): dict(chain.outputs)})
    noise, walkers, first_step = sampler.posterior.noise, sampler.walkers, chain.steps
    if first_step >= sampler.warmup:
        steps_with_residuals = range((sampler.warmup - first_step) % stride, steps, stride)
    else:
        steps_with_residuals = range(0)

    positions = np.empty((walkers, steps, chain.positions.shape[1]))
    noise_values = np.empty((walkers, steps, chain.noise_values.shape[1]))
    log_likelihood, rss = np.empty((2, walkers, steps))
    residuals = np.empty(
        (walkers, len(steps_with_residuals), chain.residuals.shape[1]),
        dtype=float
        if sampler.posterior.problem.is_bare
        else np.float32,  # a log-likelihood is large
    )
    step = 0
    while step < steps:
        draws = yield from sampler.advance(chain, steps - step)
        for draw in draws:
            positions[:, step] = draw.positions
            noise_values[:, step] = draw.noise_values
            for walker, residual in enumerate(draw.residuals):
                terms = noise.pointwise(
                    residual, noise_values[walker, step], positions[walker, step]
                )
                log_likelihood[walker, step] = terms.sum()
                rss[walker, step] = residual @ residual
            if step in steps_with_residuals:
                residuals[:, step // stride] = draw.residuals
            chain.steps += 1
            step += 1
    return chain, Trace(positions, noise_values, log_likelihood, rss, residuals, stride)
