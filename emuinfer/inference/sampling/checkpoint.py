"""The state of sampling on disk, complete enough to continue with the very same draws."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.inference.proposals.dram import Proposal
from emuinfer.inference.sampling.chain import Chain
from emuinfer.inference.sampling.trace import Trace
from emuinfer.machinery.files import read_arrays, write_arrays
from emuinfer.problems.simulator import UNSTORED_FAILURES, Outcome, Runs

_KIND = "a sampling checkpoint"
_CHAIN_ARRAYS = ("positions", "residuals", "noise_values")


@dataclass
class SamplingState:
    """Chains on their way to `goal` kept draws each. There is no trace during the warm-up."""

    chains: list[Chain]
    trace: Trace | None
    goal: int
    seconds: float = 0.0
    # The solves so far of the unfinished block, by the bytes of their parameters.
    block_outcomes: dict[bytes, Outcome] = field(default_factory=dict)


def save_checkpoint(path: Path, state: SamplingState) -> None:
    """Replace the checkpoint. Each array's key is that of its group, a dot, and its own name."""
    groups: dict[str, Mapping[str, Any]] = {}
    if state.trace:
        groups["trace"] = vars(state.trace)
    for index, chain in enumerate(state.chains):
        groups[f"chain{index}"] = {name: getattr(chain, name) for name in _CHAIN_ARRAYS}
        groups[f"proposal{index}"] = vars(chain.proposal)
    groups["solved"] = vars(_storable_runs(state))
    arrays = {
        f"{prefix}.{name}": array
        for prefix, group in groups.items()
        for name, array in group.items()
    }
    chains = [
        {"rng": chain.rng.bit_generator.state, "steps": chain.steps, "tally": chain.tally}
        for chain in state.chains
    ]
    write_arrays(path, _KIND, arrays, chains=chains, goal=state.goal, seconds=state.seconds)


def load_checkpoint(path: Path) -> SamplingState:
    """Read a checkpoint."""
    with read_arrays(path, _KIND, "Delete the file to sample afresh.") as (arrays, header):
        chains = [
            _read_chain(arrays, index, chain_header)
            for index, chain_header in enumerate(header["chains"])
        ]
        trace_fields = _read_group(arrays, "trace")
        trace = Trace(**trace_fields) if trace_fields else None
        state = SamplingState(chains, trace, header["goal"], header["seconds"])
        runs = _read_group(arrays, "solved")
        if runs:  # the checkpoints of earlier releases have none
            outcomes = zip(runs["outputs"], runs["reasons"].tolist(), strict=True)
            state.block_outcomes = dict(zip(map(bytes, runs["thetas"]), outcomes, strict=True))
        return state


def _storable_runs(state: SamplingState) -> Runs:
    """Collect the unfinished block's runs, less extended outputs and failures that may pass."""
    size = state.chains[0].residuals.shape[1]
    outcomes = {
        key: (output[:size], reason)
        for key, (output, reason) in state.block_outcomes.items()
        if not reason.startswith(UNSTORED_FAILURES)
    }
    thetas = np.array([np.frombuffer(key) for key in outcomes])
    return Runs.collect(thetas, outcomes.values(), size)


def _read_chain(arrays: Mapping[str, Any], index: int, header: Mapping[str, Any]) -> Chain:
    """Rebuild one chain from its arrays and its part of the file's header."""
    rng = np.random.default_rng()
    rng.bit_generator.state = header["rng"]
    return Chain(
        rng,
        **_read_group(arrays, f"chain{index}"),
        proposal=Proposal(**_read_group(arrays, f"proposal{index}")),
        steps=header["steps"],
        tally=Counter(header["tally"]),
    )


def _read_group(arrays: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Return the arrays of one group by their own names, with scalars as Python numbers."""
    group = {}
    for key in arrays:
        key_prefix, _, name = key.partition(".")
        if key_prefix == prefix:
            array = arrays[key]
            group[name] = array if array.ndim else array.item()
    return group
