"""A sampling run on disk, complete enough to continue with the very same draws."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emuinfer.inference.proposals.dram import Proposal
from emuinfer.inference.sampling.chain import Chain
from emuinfer.inference.sampling.trace import Trace
from emuinfer.machinery.files import read_arrays, write_arrays
from emuinfer.problems.simulator import UNSTORED, Outcome, Runs

_KIND = "a sampling checkpoint"
_CHAIN_ARRAYS = ("positions", "residuals", "noise_values")


@dataclass
class Run:
    """Chains on their way to `goal` kept draws each."""

    chains: list[Chain]
    trace: Trace | None
    goal: int
    seconds: float = 0.0
    # The solves so far of the block that follows, by the bytes of their parameters.
    solved: dict[bytes, Outcome] = field(default_factory=dict)


def save_run(path: Path, run: Run) -> None:
    """Replace the checkpoint."""
    trace = vars(run.trace) if run.trace else {}
    arrays = {f"trace.{name}": value for name, value in trace.items()}
    for index, chain in enumerate(run.chains):
        state = {name: getattr(chain, name) for name in _CHAIN_ARRAYS}
        arrays |= {f"chain{index}.{name}": value for name, value in state.items()}
        arrays |= {f"proposal{index}.{name}": value for name, value in vars(chain.proposal).items()}
    size = run.chains[0].residuals.shape[1]
    outcomes = run.solved.items()
    kept = {key: (own[:size], why) for key, (own, why) in outcomes if not why.startswith(UNSTORED)}
    solved = Runs.collect(np.array(list(map(np.frombuffer, kept))), kept.values(), size)
    arrays |= {f"solved.{name}": value for name, value in vars(solved).items()}
    chains = [
        {"rng": chain.rng.bit_generator.state, "steps": chain.steps, "tally": chain.tally}
        for chain in run.chains
    ]
    write_arrays(path, _KIND, arrays, chains=chains, goal=run.goal, seconds=run.seconds)


def load_run(path: Path) -> Run:
    """Read a checkpoint."""
    with read_arrays(path, _KIND, "Delete the file to sample afresh.") as (arrays, about):

        def group(prefix: str) -> dict:
            members = {name: arrays[name] for name in arrays if name.startswith(f"{prefix}.")}
            return {
                name.partition(".")[2]: value if value.ndim else value.item()
                for name, value in members.items()
            }

        chains = []
        for index, stored in enumerate(about["chains"]):
            rng = np.random.default_rng()
            rng.bit_generator.state = stored["rng"]
            proposal = Proposal(**group(f"proposal{index}"))
            counts = {"steps": stored["steps"], "tally": Counter(stored["tally"])}
            chains.append(Chain(rng, **group(f"chain{index}"), proposal=proposal, **counts))
        trace = Trace(**members) if (members := group("trace")) else None
        run = Run(chains, trace, about["goal"], about["seconds"])
        if runs := group("solved"):  # earlier releases kept none
            outcomes = zip(runs["outputs"], runs["reasons"].tolist(), strict=True)
            run.solved = dict(zip(map(bytes, runs["thetas"]), outcomes, strict=True))
        return run
