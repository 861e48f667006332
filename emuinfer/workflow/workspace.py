"""What one job works with: its options, its problems, its workers and its stores."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, TypedDict

from threadpoolctl import threadpool_limits

from emuinfer.core.errors import InputError, require_choice
from emuinfer.designs.backend import Backend, open_backend
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.output_sizes import with_known_outputs
from emuinfer.designs.store import RunStore
from emuinfer.engine.chains import Drawn, draw
from emuinfer.engine.stages import Located, train
from emuinfer.inference.settings import Settings, Tuning
from emuinfer.machinery.plain_data import digest, plain
from emuinfer.problems.problem import SOLE_MODEL_NAME, Problem
from emuinfer.problems.simulator import Simulator
from emuinfer.report.media.notebook import notebook_progress
from emuinfer.results.document import Provenance
from emuinfer.study.description import describe_subject
from emuinfer.study.description_types import SubjectDescription
from emuinfer.study.interpretation.predictions import WholeNetwork
from emuinfer.study.study import Study

Subject = Study | Problem
Needs = Literal["data", "outputs", "parameters"]  # the least that a job must know of a problem
DEFAULT_RUNS_DIR = "training_runs"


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
    names_of_settings = {field.name for field in fields(Settings)}
    settings: dict[str, Any] = {}
    placement: Any = {}
    for name, choice in chosen.items():
        if name in names_of_settings:
            settings[name] = choice
        else:
            require_choice("option", name, Options.__annotations__)
            placement[name] = choice
    return Settings(**settings), placement


def model_names(subject: Subject, chosen: str | Sequence[str] | None) -> Sequence[str | None]:
    """Return the chosen models in the study's own order, or else those that it runs by default."""
    if not isinstance(subject, Study):
        return [None]
    names = [chosen] if isinstance(chosen, str) else list(chosen or subject.models)
    for name in names:
        require_choice("model", name, subject.catalogue.models)
    return [name for name in subject.catalogue.models if name in names]


def problems_of(
    subject: Subject, models: Sequence[str | None], needs_data: bool = True
) -> dict[str, Problem]:
    """Return the problem of each model, by its name. None stands for a study's main model."""
    if isinstance(subject, Study):
        return {model or subject.main_model: subject.problem(model) for model in models}
    if not isinstance(subject, Problem):
        raise InputError("Give a Study, as from Study.load(path), or a Problem.")
    if needs_data and not subject.has_data:
        raise InputError(
            "This job needs data, and the Problem has none. Give it the observations. Only "
            "design, train, doe and sensitivity can do without."
        )
    return {SOLE_MODEL_NAME: subject}


def store_root(placement: Placement) -> Path | None:
    """Return the folder of all stores, unless the options say that nothing is stored."""
    runs_dir = placement.get("runs_dir", DEFAULT_RUNS_DIR)
    return None if runs_dir is None else Path(runs_dir)


def result_key(problems: Mapping[str, Problem], settings: Any) -> str:
    """Hash all that decides a result, so that equal keys mean equal results."""
    return digest({name: problem.identity() for name, problem in problems.items()}, settings)


def provenance_of(
    study: Study | None, problems: Mapping[str, Problem], settings: Any, root: Path | None = None
) -> Provenance:
    """Describe what a result is made from. Its `settings` are a dataclass or a mapping.

    A problem with no simulator rests on the runs that were imported into the store at `root`.
    """
    key = result_key(problems, settings)
    if study and study.windows:  # whose problem is that of one window only
        key = digest(key, study.windows.keys.model_dump(), study.inputs.hashes)
    for problem in problems.values():
        if root is not None and problem.simulator.is_absent:
            table = RunStore(problem, root, keeps_solves=False).imported()
            key = digest(key, table.thetas, table.outputs)
    return Provenance(
        key=key,
        subject=(study.inputs.keys.name or None) if study else None,
        data=_data_key(study, problems),
        inputs=dict(study.inputs.hashes) if study else {},
        simulators={name: problem.simulator.fingerprint for name, problem in problems.items()},
        settings=plain(settings),
    )


def _data_key(study: Study | None, problems: Mapping[str, Problem]) -> str | None:
    """Hash what was measured, by which two results are known to be of one subject."""
    if study:
        hashes = study.inputs.hashes
        checksums = sorted(checksum for role, checksum in hashes.items() if role != "study")
        single_values = [measurement.keys.value for measurement in study.inputs.measurements]
        return digest(checksums, single_values)
    if problems:
        return digest(next(iter(problems.values())).observations)
    return None


class Workspace:
    """The evaluator of each of a job's models, on one backend. Open one with `open_workspace`.

    Attributes:
        study: The subject, if that is a study.
        backend: Where the solves are made.
        evaluators: By the name of their model.
        checkpoints: Those of the chains, which stay until the whole job has ended well.
    """

    def __init__(
        self,
        subject: Subject,
        problems: dict[str, Problem],
        backend: Backend,
        runs_dir: Path | None,
        keeps_whole_network: bool,
    ) -> None:
        self.study = subject if isinstance(subject, Study) else None
        self.backend = backend
        self._tables_root = None if backend.is_the_user else runs_dir
        self.checkpoints: list[Path] = []
        self.evaluators: dict[str, Evaluator] = {}
        store_header = {"inputs": dict(self.study.inputs.hashes) if self.study else {}}
        for name, problem in problems.items():
            extended = self.whole_network(name) if keeps_whole_network else None
            store = RunStore(problem, runs_dir, store_header, extended, not backend.is_the_user)
            self.evaluators[name] = Evaluator(problem, backend, store, extended)

    @property
    def inputs(self) -> Collection[Path]:
        """The study's files, which nothing may replace."""
        return self.study.inputs.files.values() if self.study else ()

    def only_model(self) -> tuple[str, Evaluator]:
        """Return the name and the evaluator of the model, for a job that has one."""
        ((name, evaluator),) = self.evaluators.items()
        return name, evaluator

    def whole_network(self, model: str) -> WholeNetwork | None:
        """Return the simulator that gives every vessel of a model, if the subject is a study."""
        return WholeNetwork.of(self.study, model) if self.study else None

    def train_and_draw(
        self, located: Located, extended: Simulator | None = None, needs_emulator: bool = True
    ) -> Drawn:
        """Run the engine's last two stages. An `extended` simulator also gives the predictions."""
        drawn = draw(train(located, only_if_useful=not needs_emulator), extended)
        self.checkpoints += drawn.checkpoints
        return drawn

    def provenance(self, settings: Any) -> Provenance:
        """Describe what the job's result is made from."""
        problems = {name: evaluator.problem for name, evaluator in self.evaluators.items()}
        return provenance_of(self.study, problems, settings, self._tables_root)

    def describe_study(self, models: Collection[str]) -> SubjectDescription | None:
        """Return what a result of these models says of the subject, if that is a study."""
        if self.study is None:
            return None
        return describe_subject(self.study.inputs, self.study.catalogue, models)


@contextmanager
def open_workspace(
    subject: Subject,
    models: Sequence[str | None],
    placement: Placement,
    keeps_whole_network: bool = False,
    thread_safe: bool = True,
    backend: Backend | None = None,
    needs: Needs = "data",
) -> Iterator[Workspace]:
    """Start a job's workers, and open its stores.

    Runs are saved however the job ends. Checkpoints are dropped only if it ends well.

    Args:
        subject: A study or a problem.
        models: Those that the job solves.
        placement: Where the work is done.
        keeps_whole_network: Whether a study's runs keep every vessel, so that predictions under a
            cap cost no solve.
        thread_safe: Whether any function that the job calls besides its simulators is so.
        backend: Where the solves are made, if not where the `placement` says.
        needs: What the job must know. The outputs of a problem without data are found by a solve.
    """
    for name in placement:
        require_choice("option", name, Placement.__annotations__)
    problems = problems_of(subject, models, needs == "data") if models else {}
    root = store_root(placement)
    simulators_are_safe = all(problem.simulator.thread_safe for problem in problems.values())
    with ExitStack() as stack:
        # One BLAS thread gives the same digits on any machine size, and leaves cores to the solver.
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(notebook_progress())
        if backend is None:
            is_safe = thread_safe and simulators_are_safe
            backend = stack.enter_context(open_backend(placement, is_safe))
        probe_counts = dict.fromkeys(problems, 0)
        if needs == "outputs":
            for name, problem in problems.items():
                problems[name], probe_counts[name] = with_known_outputs(problem, backend, root)
        workspace = Workspace(subject, problems, backend, root, keeps_whole_network)
        for name, evaluator in workspace.evaluators.items():
            evaluator.solves["training"] += probe_counts[name]
            stack.callback(evaluator.save)
        yield workspace
    for checkpoint in workspace.checkpoints:
        checkpoint.unlink(missing_ok=True)
