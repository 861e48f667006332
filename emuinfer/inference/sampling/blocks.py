"""One block of steps of every chain, with their solves in common batches or each chain alone."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.repeat import Watch
from emuinfer.inference.sampling.chain import Chain, Sampler
from emuinfer.inference.sampling.trace import Trace
from emuinfer.machinery.asking import Asking, Mapper, answered, together
from emuinfer.problems.simulator import Order, Outcome


def advance_all(
    sampler: Sampler,
    chains: list[Chain],
    steps: int,
    stride: int,
    evaluator: Evaluator,
    answer: Callable[[list[Order]], list[Outcome]],
) -> list[tuple[Chain, Trace]]:
    """Return each chain further on, with its draws. Batches go to `answer`."""
    if sampler.block:
        blocks = map(partial(_advance, sampler, steps, stride), chains)
        each: Mapper = evaluator.backend.executor.here().map if sampler.in_threads else map
        return answered(together(blocks, each), answer)
    return evaluator.on_workers(partial(_advance_alone, sampler, steps, stride), chains)


def _advance_alone(
    sampler: Sampler, steps: int, stride: int, evaluator: Evaluator, chain: Chain
) -> tuple[Chain, Trace]:
    """Advance one chain on a worker. The watch goes on from the chain's own point."""
    problem, theta = sampler.posterior.problem, sampler.posterior.theta(chain.positions[0])
    evaluator.watch = Watch(problem, chain.tally["solves"])
    here = (theta, (problem.observations - chain.residuals[0], ""))
    evaluator.watch.observe([here], are_new=False)
    return answered(_advance(sampler, steps, stride, chain), evaluator.solve)


def _advance(
    sampler: Sampler, steps: int, stride: int, chain: Chain
) -> Asking[tuple[Chain, Trace]]:
    chain = copy.deepcopy(chain, {id(chain.outputs): dict(chain.outputs)})  # a block may run twice
    noise, walkers, first = sampler.posterior.noise, sampler.walkers, chain.steps
    positions = np.empty((walkers, steps, chain.positions.shape[1]))
    values = np.empty((walkers, steps, chain.noise_values.shape[1]))
    log_likelihood, rss = np.empty((2, walkers, steps))
    kept = range((sampler.warmup - first) % stride, steps if first >= sampler.warmup else 0, stride)
    residuals = np.empty((walkers, len(kept), chain.residuals.shape[1]), dtype=np.float32)
    while (done := chain.steps - first) < steps:
        for step, draw in enumerate((yield from sampler.advance(chain, steps - done)), done):
            chain.steps += 1
            positions[:, step], values[:, step] = draw.positions, draw.noise_values
            for walker, residual in enumerate(draw.residuals):
                terms = noise.pointwise(residual, values[walker, step], positions[walker, step])
                log_likelihood[walker, step] = terms.sum()
                rss[walker, step] = residual @ residual
            if step in kept:
                residuals[:, step // stride] = draw.residuals
    return chain, Trace(positions, values, log_likelihood, rss, residuals, stride)
