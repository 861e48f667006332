"""One block of steps of every chain, with their solves in common batches or each chain alone."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from emuinfer.core import progress
from emuinfer.designs.dispatcher import Dispatcher
from emuinfer.designs.repeat import Watch
from emuinfer.inference.sampling.chain import Chain, Sampler
from emuinfer.inference.sampling.trace import Trace
from emuinfer.machinery.asking import Asking, Mapper, answered, together
from emuinfer.machinery.executor import SerialExecutor
from emuinfer.problems.simulator import Order, Outcome


def advance_all(
    sampler: Sampler,
    chains: list[Chain],
    steps: int,
    stride: int,
    dispatcher: Dispatcher,
    answer: Callable[[list[Order]], list[Outcome]],
) -> list[tuple[Chain, Trace]]:
    """Return each chain further on, with its draws. Batches go to `answer`."""
    if sampler.block:
        blocks = map(partial(_advance, sampler, steps, stride), chains)
        each: Mapper = dispatcher.executor.here().map if sampler.in_threads else map
        return answered(together(blocks, each), answer)
    # A solve at a time would cost a journey to the workers each, so the chains go there instead.
    done = list(dispatcher.executor.map(partial(_advance_alone, sampler, steps, stride), chains))
    for *_, solves, fault in done:
        dispatcher.solves["sampling"] += solves
        dispatcher.watch.report(fault)
    before, after = (max(c.tally["solves"] for c in own) for own in (chains, [d[0] for d in done]))
    dispatcher.count_rounds(after - before)
    return [(chain, trace) for chain, trace, *_ in done]


def _advance_alone(
    sampler: Sampler, steps: int, stride: int, chain: Chain
) -> tuple[Chain, Trace, int, str]:
    problem, theta = sampler.posterior.problem, sampler.posterior.theta(chain.positions[0])
    own = Dispatcher(problem, SerialExecutor())
    own.watch = Watch(problem, chain.tally["solves"])
    own.watch.observe([(theta, (problem.observations - chain.residuals[0], ""))], are_new=False)
    with progress.apart():
        block = answered(_advance(sampler, steps, stride, chain), own.solve)
    return *block, own.solves.total(), own.watch.fault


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
