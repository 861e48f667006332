"""The arguments and options that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from emuinfer.core.errors import require_choice
from emuinfer.inference.settings import EMULATORS, METHODS, NOISES, SAMPLERS

if TYPE_CHECKING:
    from emuinfer.study.study import Study

RUNS_DIR = Path("training_runs")
MODELS = ("4d", "5d")


def _file(role: str) -> Any:
    return Option(metavar="FILE", help=f"Replace the study's {role} file.")


def _choice(choices: tuple[str, ...], text: str) -> Any:
    return Option(metavar="|".join(choices), help=text)


StudyPath = Annotated[Path, Argument(metavar="STUDY", help="The study's TOML file.")]
Network = Annotated[Path | None, _file("network")]
Inflow = Annotated[Path | None, _file("inflow")]
Pressure = Annotated[Path | None, _file("pressure")]
Models = Annotated[list[str] | None, _choice(MODELS, "May be repeated. Both by default.")]
Model = Annotated[str, _choice(MODELS, "The model to study.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Force = Annotated[bool, Option("--force", help="Replace a different result that is there.")]
Seed = Annotated[int, Option(metavar="N", help="The same seed gives the same result.")]
MinEss = Annotated[int, Option(metavar="N", help="Sample until this effective sample size.")]
MaxDraws = Annotated[int | None, Option(metavar="N", help="Stop at this many draws in all.")]
Method = Annotated[str, _choice(METHODS, "'emulator' is approximate; 'exact' uses no emulator.")]
Sampler = Annotated[str, _choice(SAMPLERS, "emcee needs --method exact.")]
Emulator = Annotated[str, _choice(EMULATORS, "What the Gaussian process predicts.")]
Noise = Annotated[str, _choice(NOISES, "'correlated' allows for smooth model mismatch.")]
TrainingRuns = Annotated[int | None, Option(metavar="N", help="A cap on the solves used to train.")]
Workers = Annotated[int | None, Option(metavar="N", help="Local threads. All cores by default.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
RunsDir = Annotated[Path, Option(metavar="DIR", help="The store of training runs.")]


def load(path: Path, network: Path | None, inflow: Path | None, pressure: Path | None) -> "Study":
    """Read a study with its replacement files."""
    from emuinfer.study.study import Study

    return Study.load(path, network=network, inflow=inflow, pressure=pressure)


def models(chosen: list[str] | None) -> list[str]:
    """Return the chosen models in their own order, or all of them."""
    for name in chosen or ():
        require_choice("model", name, MODELS)
    return [name for name in MODELS if not chosen or name in chosen]
