"""What one job works with: its problems, its workers and its stores."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypedDict

from threadpoolctl import threadpool_limits

from emuinfer.core.errors import InputError, require_choice
from emuinfer.designs.backend import Backend, open_backend
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.store import RunStore
from emuinfer.engine.stages import Drawn, Located, draw, train
from emuinfer.inference.settings import Settings, Tuning
from emuinfer.machinery.files import digest, versions
from emuinfer.problems.problem import OWN_MODEL, Problem
from emuinfer.problems.simulator import Simulator
from emuinfer.report.notebook import notebook_progress
from emuinfer.results.destination import Destination
from emuinfer.results.stored import files_of_models
from emuinfer.study.study import Study

Subject = Study | Problem


class Placement(TypedDict, total=False):
    """Keywords that say where the work is done. None changes a result, unless solves time out.

    Args:
        workers: How many solves run at once on this machine. By default one for your own function
            in threads, and else one for each core.
        processes: Whether they run in processes of their own, and not in threads.
        scheduler: The address of a Dask scheduler, or a `Client`.
        runs_dir: The store of runs, which is ./training_runs by default. None stores nothing.
        solve_timeout: The seconds that a solve may take.
        on_timeout: "stop" ends the job after that time, and "fail" counts the solve as failed.
    """

    workers: int | None
    processes: bool
    scheduler: Any  # an address, or a distributed.Client
    runs_dir: str | Path | None  # ./training_runs by default; None stores nothing
    solve_timeout: float | None  # seconds
    on_timeout: str


class Options(Placement, total=False):
    """Keywords that decide a result, together with those of `Placement`.

    Args:
        method: "corrected", which is exact; "emulator", which is approximate; or "exact", which
            uses no emulator.
        sampler: "auto", "dram", "am", "dr", "mh", "hmc" or "emcee".
        emulator: "waveform", or "rss" for the residual sum of squares alone.
        noise: The model of the noise, in place of that of the study or the problem.
        seed: The same seed gives the same draws.
        min_ess: The effective sample size that every parameter must reach; 1,000 by default.
        max_draws: The number of draws at which to give up.
        training_runs: A cap on the solves that train the emulators.
        start: Parameter values to search from as well, or a list of such.
        starts: The least number of searches.
        tuning: A `Tuning`.
        max_solves: A cap on all of a model's solves. The result may then be approximate.
    """

    method: str
    sampler: str
    emulator: str
    noise: str | None
    seed: int
    min_ess: int
    max_draws: int | None
    training_runs: int | None
    start: Mapping[str, float] | Sequence[Mapping[str, float]] | None
    starts: int | None
    tuning: Tuning
    max_solves: int | None


def split_options(options: Options, **defaults: Any) -> tuple[Settings, Placement]:
    """Check the options, and part those that decide the result from those that do not."""
    chosen: dict[str, Any] = {**defaults, **options}
    settings = {
        field.name: chosen.pop(field.name) for field in fields(Settings) if field.name in chosen
    }
    for name in chosen:
        require_choice("option", name, Options.__annotations__)
    return Settings(**settings), Placement(**chosen)  # type: ignore[typeddict-item]


def model_names(subject: Subject, chosen: str | Sequence[str] | None) -> Sequence[str | None]:
    """Return the chosen models in the study's own order, or else those that it runs by default."""
    if not isinstance(subject, Study):
        return [None]
    names = [chosen] if isinstance(chosen, str) else list(chosen or subject.models)
    for name in names:
        require_choice("model", name, subject.catalogue.models)
    return [name for name in subject.catalogue.models if name in names]


def problems_of(subject: Subject, models: Sequence[str | None]) -> dict[str, Problem]:
    """Return the problem of each model, by its name."""
    if isinstance(subject, Study):
        return {model or subject.main_model: subject.problem(model) for model in models}
    if isinstance(subject, Problem):
        return {OWN_MODEL: subject}
    raise InputError("Give a Study, as from Study.load(path), or a Problem.")


def result_key(problems: Mapping[str, Problem], settings: Any) -> str:
    """Equal keys mean equal results."""
    return digest({name: problem.identity() for name, problem in problems.items()}, settings)


def provenance_of(
    subject: Subject | None, problems: Mapping[str, Problem], settings: Any
) -> dict[str, Any]:
    """Describe what a result was made from. It names no file, since results are shared."""
    study = subject if isinstance(subject, Study) else None
    return {
        "key": result_key(problems, settings),
        "subject": study and (study.inputs.keys.name or None),
        "data": _data_key(study, problems),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": dict(study.inputs.hashes) if study else {},
        "simulators": {name: own.simulator.fingerprint for name, own in problems.items()},
        "settings": settings,
        "versions": versions(),
    }


def _data_key(study: Study | None, problems: Mapping[str, Problem]) -> str | None:
    """Hash what was measured, by which two results are known to be of one subject."""
    problem = next(iter(problems.values()), None)
    if study is None:
        return digest(problem.observations) if problem else None
    files = sorted(checksum for role, checksum in study.inputs.hashes.items() if role != "study")
    return digest(files, [measurement.keys.value for measurement in study.inputs.measurements])


class Workspace:
    """Open one with `open_workspace`."""

    def __init__(
        self,
        subject: Subject,
        problems: dict[str, Problem],
        backend: Backend,
        root: Path | None,
        in_full: bool,
    ) -> None:
        self.study = subject if isinstance(subject, Study) else None
        self.backend, self.checkpoints = backend, list[Path]()
        about = {"inputs": dict(self.study.inputs.hashes) if self.study else {}}
        self.evaluators: dict[str, Evaluator] = {}
        for name, problem in problems.items():
            extended = self._whole(name) if in_full else None
            store = RunStore(problem, root, about, extended)
            self.evaluators[name] = Evaluator(problem, backend, store, extended)

    def run(self, located: Located, extended: Simulator | None = None) -> Drawn:
        """Train and draw. The checkpoints stay until the whole job has ended well."""
        drawn = draw(train(located), extended)
        self.checkpoints += drawn.checkpoints
        return drawn

    @property
    def inputs(self) -> Collection[Path]:
        """The files that nothing may replace."""
        return self.study.inputs.files.values() if self.study else ()

    def destination(
        self, out: str | Path | None, document: str, provenance: dict[str, Any], force: bool
    ) -> Destination | None:
        """Check the folder for a result, if there is one."""
        if out is None:
            return None
        is_inference = document == "summary.json"
        expected = files_of_models(self.evaluators if is_inference else (), bool(self.study))
        return Destination(out, document, provenance, force, self.inputs, expected)

    def _whole(self, name: str) -> Simulator | None:
        from emuinfer.study.predictions import WholeNetwork  # loads the solver

        return WholeNetwork.of(self.study, name) if self.study else None

    def provenance(self, settings: Any) -> dict[str, Any]:
        """Describe what a result was made from."""
        problems = {name: evaluator.problem for name, evaluator in self.evaluators.items()}
        return provenance_of(self.study, problems, settings)


@contextmanager
def open_workspace(
    subject: Subject,
    models: Sequence[str | None],
    placement: Placement,
    in_full: bool = False,
    thread_safe: bool = True,
) -> Iterator[Workspace]:
    """Runs are saved however the job ends; checkpoints are dropped only if it ends well.

    With `in_full`, a study's runs keep the whole network, for predictions that cost no solve. A job
    that calls other functions than its simulators says whether those are `thread_safe`.
    """
    for name in placement:
        require_choice("option", name, Placement.__annotations__)
    problems = problems_of(subject, models) if models else {}
    runs_dir = placement.get("runs_dir", "training_runs")
    thread_safe = thread_safe and all(own.simulator.thread_safe for own in problems.values())
    with ExitStack() as stack:
        # One BLAS thread gives the same digits on any machine size, and leaves cores to the solver.
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(notebook_progress())
        backend = stack.enter_context(open_backend(placement, thread_safe))
        root = None if runs_dir is None else Path(runs_dir)
        workspace = Workspace(subject, problems, backend, root, in_full)
        for evaluator in workspace.evaluators.values():
            stack.callback(evaluator.save)
        yield workspace
    for checkpoint in workspace.checkpoints:
        checkpoint.unlink(missing_ok=True)
