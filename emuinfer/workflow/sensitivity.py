"""Which parameters matter: Sobol indices over the part of the box where the simulator works."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from emuinfer.assessment.sensitivity import (
    Identifiability,
    Indices,
    identifiability,
    information_shares,
    sobol_indices,
    without_failures,
)
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import require_choice, require_count
from emuinfer.core.findings import Finding, Judged
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.plans import plan
from emuinfer.designs.store import RunStore
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.engine.stages import Located, locate, search
from emuinfer.inference.search.multistart import GLOBAL_KERNEL
from emuinfer.inference.settings import Settings
from emuinfer.machinery.files import plain, write_csv
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs
from emuinfer.report import sensitivity_text
from emuinfer.report.blocks import Conclusion, Table
from emuinfer.report.notebook import Shown
from emuinfer.results.destination import Destination
from emuinfer.study.study import Study
from emuinfer.workflow.workspace import Placement, Subject, open_workspace

_DEFAULT_SAMPLES = {"emulator": 4096, "exact": 1024}
_MAX_CUTS = 6  # rounds of running the box and cutting its failures away
_TIMES, _LEAST_TIMES = 64, 16  # along the beat: over all signals, and for each
_BATCH = 512


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Shown, Judged):
    """Each parameter's share of the variance of the outputs.

    Attributes:
        indices: `first_order` and `total`, with a row for each parameter. The columns are the
            `quantities`, and then the signal `along` at each of the `times`.
        quantities: Features of a single signal, or else each of several signals as a whole.
        region: The range of each parameter over which the indices hold.
        identifiability: The correlations at the best fit, and what they imply.
    """

    model: str
    method: str
    parameters: tuple[str, ...]
    quantities: tuple[str, ...]
    times: Floats
    indices: Indices
    region: dict[str, list[float]]  # over which the indices hold
    scope: str  # the same, in words
    accuracy: Accuracy | None
    identifiability: Identifiability
    findings: list[Finding]
    solves: int
    along: str
    sources: tuple[str, ...]  # the signals, and last the prior
    information: dict[str, list[float]]  # each source's share of what is known of each parameter

    def summary(self) -> dict[str, Any]:
        """Return what sensitivity.json holds, without its provenance."""
        return self._judgement() | plain(self)

    def _contents(self) -> tuple[Iterable[Table], Conclusion]:
        summary = self.summary()
        return sensitivity_text.tables(summary), sensitivity_text.conclusion(summary)


def sensitivity(
    subject: Subject,
    model: str | None = None,
    *,
    method: str = "emulator",
    samples: int | None = None,
    training_runs: int = 1024,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
    **placement: Unpack[Placement],
) -> Sensitivity:
    """Find which parameters move the outputs. Return their Sobol indices as a `Sensitivity`.

    The indices need independent parameters, so they hold over a box: the bounds, cut back towards
    the best fit until the simulator no longer fails inside.

    Args:
        subject: A `Study` or a `Problem`.
        model: The name of a study's model. By default its first, or "5d".
        method: "emulator" runs the samples on an emulator, and "exact" on the simulator.
        samples: The number of base samples: 4,096, or 1,024 if exact.
        training_runs: The number of runs in each design over the region.
        seed: The same seed gives the same result.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **placement: The keywords that `Placement` lists.
    """
    require_choice("method", method, _DEFAULT_SAMPLES)
    samples = _DEFAULT_SAMPLES[method] if samples is None else samples
    require_count("The number of samples", samples, 16, 2**17)
    require_count("The number of training runs", training_runs, 16, MAX_TRAINING_POINTS)
    require_count("The seed", seed, 0)
    choices = {"method": method, "samples": samples, "training_runs": training_runs, "seed": seed}
    with open_workspace(subject, [model], placement) as workspace:
        provenance = workspace.provenance(choices)
        destination = (
            None if out is None else Destination(out, "sensitivity.json", provenance, force)
        )
        ((name, store),) = workspace.stores.items()
        problem, space = store.problem, store.problem.space
        located = locate(search(store, Settings()))
        lower, upper, runs = _working_box(store, located, training_runs)
        emulator = accuracy = None
        if method == "emulator":
            split = len(runs) * 7 // 8
            emulator = fit_emulator(problem, runs[:split], "waveform", GLOBAL_KERNEL, store.folder)
            accuracy = measure_accuracy(emulator, problem, runs[split:])
        outputs = _Outputs(problem, workspace.study)

        def quantities(points: Floats) -> Floats:
            if len(points) > _BATCH:
                return np.vstack([quantities(half) for half in np.array_split(points, 2)])
            beats = (
                emulator.predict_unit(points) if emulator else store.run(points, "indices").outputs
            )
            return outputs.of(beats)

        with progress.stage("Estimating Sobol indices"):
            indices, dropped = sobol_indices(
                quantities, lower, upper, samples, seed, outputs.pooling
            )
        best, count = located.peaks[0].model, len(space)
        limits = space.from_unit(np.array([lower, upper]).round(12)).T.tolist()
        result = Sensitivity(
            model=name,
            method=method,
            parameters=space.names,
            quantities=outputs.names,
            times=outputs.times,
            indices=indices,
            region=dict(zip(space.names, limits, strict=True)),
            scope=_scope(located, limits, float(np.prod(upper - lower))),
            accuracy=accuracy,
            identifiability=identifiability(
                space.names,
                best.region(edges=False).covariance[:count, :count],
            ),
            findings=list(_findings(problem, runs, dropped, emulator)),
            solves=store.solves.total(),
            along=outputs.along,
            sources=(*(signal.name for signal in problem.signals), "prior"),
            information=information_shares(best),
        )
        if destination:
            document = result.summary() | {"of_pressure": workspace.study is not None}
            with destination.writing(document) as folder:
                _write_table(folder / "sensitivity.csv", result)
    return result


class _Outputs:
    """What the indices are of: features of a single signal, or else each signal as a whole."""

    def __init__(self, problem: Problem, study: Study | None) -> None:
        self._problem, signals = problem, problem.signals
        counts = [min(signal.size, max(_TIMES // len(signals), _LEAST_TIMES)) for signal in signals]
        shown = next((k for k, signal in enumerate(signals) if signal.size > 1), 0)
        self._columns = np.concatenate(
            [
                np.linspace(part.start, part.stop - 1, count).astype(int)
                for part, count in zip(problem.slices, counts, strict=True)
            ]
        )
        owners = np.repeat(np.arange(len(signals)), counts)
        self.along, self.times = signals[shown].name, problem.times[self._columns[owners == shown]]
        self.names, self.pooling = tuple(signal.name for signal in signals), None
        if len(signals) > 1:
            whole = np.eye(len(signals))[owners]
            self.pooling = np.hstack([whole, np.eye(owners.size)[:, owners == shown]])
        else:
            of_pressure = study and study.inputs.pressure
            extremes = ("systolic", "diastolic") if of_pressure else ("maximum", "minimum")
            self.names = ("rss", *extremes, "mean")

    def of(self, beats: Floats) -> Floats:
        """Return a row of outputs for each row of the simulator's."""
        features = [
            self._problem.rss(beats),
            beats.max(axis=1),
            beats.min(axis=1),
            beats.mean(axis=1),
        ]
        return np.column_stack([*features[: 4 * (self.pooling is None)], beats[:, self._columns]])


def _working_box(store: RunStore, located: Located, size: int) -> tuple[Floats, Floats, Runs]:
    space = store.problem.space
    (lower, upper), runs = space.support, located.search.design
    for _ in range(_MAX_CUTS):
        failures = space.to_unit(runs.thetas[~runs.solved])
        lower, upper = without_failures(lower, upper, failures, located.peaks[0].model.fit.point)
        points = lower + plan("sobol", size, len(space)) * (upper - lower)
        runs = store.run(points, "training", "Running the region's design")
        if runs.solved.all():
            break
    return lower, upper, runs


def _scope(located: Located, limits: list[list[float]], volume: float) -> str:
    ranges = ", ".join(
        f"{parameter.name} from {low:.3g} to {high:.3g}"
        + " (on a log scale)" * parameter.on_log_scale
        for parameter, (low, high) in zip(located.problem.space, limits, strict=True)
    )
    scope = f"The indices hold for independent, uniform {ranges}."
    if volume > 0.999:
        return f"{scope} That is the whole box."
    failed = 1 - located.search.design.solved.mean()
    return f"{scope} That is {volume:.0%} of the box; {failed:.0%} of runs over the whole box fail."


def _findings(
    problem: Problem, runs: Runs, dropped: float, emulator: Emulator | None
) -> Iterator[Finding]:
    if failed := max(1 - runs.solved.mean(), dropped):
        yield Finding.of(
            "solves-failed",
            f"Failures remain in the region and affect {failed:.1%} of the samples, so the indices "
            "are slightly biased. Narrow the bounds.",
        )
    if emulator and len(fresh := runs[len(runs) * 7 // 8 :].successes()):
        errors = np.square(emulator.predict(fresh.thetas) - fresh.outputs).mean(axis=0)
        variances = runs.successes().outputs.var(axis=0)
        share = max(
            errors[part].sum() / (variances[part].sum() + 1e-300) for part in problem.slices
        )
        yield Finding.of(
            "emulated",
            "APPROXIMATE: the indices are an emulator's, which misses up to "
            f"{share:.2%} of a signal's "
            "variance on fresh runs; the intervals leave that out. --method exact uses the solver.",
        )


def _write_table(path: Path, result: Sensitivity) -> None:
    indices = result.indices
    outputs = [
        *((name, None) for name in result.quantities),
        *(("output", t) for t in result.times),
    ]
    rows = (
        [
            *output,
            name,
            indices.first_order[i, j],
            *indices.first_order_interval[i, j],
            indices.total[i, j],
            *indices.total_interval[i, j],
        ]
        for j, output in enumerate(outputs)
        for i, name in enumerate(result.parameters)
    )
    ends = [f"{kind}{end}" for kind in ("first_order", "total") for end in ("", "_lower", "_upper")]
    write_csv(path, ["quantity", "time", "parameter", *ends], rows)
