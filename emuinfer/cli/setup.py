"""Commands that lead to a running study: init, check, network and simulate."""

import json
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from emuinfer.cli import options as opt
from emuinfer.cli.command import StudyLoader, command, refuse_replaced_files
from emuinfer.cli.terminal import BAD_VERDICT, complain, say
from emuinfer.core.errors import InputError, require_choice

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

    from emuinfer.haemodynamics.solution import Beat
    from emuinfer.study.study import Study

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_JSON_DIGITS = 9  # which hides the rounding of unit conversions


def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    example: Annotated[
        str, Option(metavar="mouse|person|lung|heart|circulation", help="Whose study.")
    ] = "mouse",
    force: Annotated[bool, Option("--force", help="Replace files of the same names.")] = False,
) -> None:
    """Write a commented study with synthetic sample files."""
    from emuinfer.study.examples.human import SAMPLES, write_sample
    from emuinfer.study.examples.mouse import write_synthetic_study

    require_choice("example", example, ["mouse", *SAMPLES])
    if example in SAMPLES:
        path = write_sample(example, folder, force)
    else:
        path = write_synthetic_study(folder, force)
    say(f"Wrote {path}, with synthetic sample files. Next: emuinfer check {path}")


@command()
def check(
    load: StudyLoader,
    subjects: Annotated[
        Path | None, Option(metavar="TABLE", help="Check each row, with STUDY as the template.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Draw it too: to DIR/check.png, or to a .png, .pdf or .svg."),
    ] = None,
    force: opt.Replace = False,
) -> None:
    """Print what was read from a study's files."""
    if subjects:
        if as_json or out:
            raise InputError("--json and --out are for one study. Leave them out with --subjects.")
        refuse_replaced_files(load.files)
        _check_table(load.path, subjects)
        return
    if out is None:
        study = load()
    else:
        is_picture = out.suffix.lower() in _PICTURE_SUFFIXES
        study = _load_and_draw(load, out if is_picture else out / "check.png", force)
    if as_json:
        rounded = json.loads(json.dumps(study.describe()), parse_float=_rounded)
        say(json.dumps(rounded, indent=1))
        return
    _print_study(study)
    if study.inputs.measurements:
        say(f"If that is right: emuinfer infer {study.path} --out results")


def network(
    source: Annotated[Path, Argument(metavar="FILE", help="A network in any format, or a study.")],
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.")],
    unit: Annotated[
        str | None, Option(metavar="mm|cm|m", help="That of a file which states none.")
    ] = None,
    force: opt.Replace = False,
) -> None:
    """Write a network as a table, to edit."""
    from emuinfer.workflow.inputs import write_network

    keys = write_network(source, out, unit=unit, force=force)
    if keys:
        say(f"Wrote {out}. To keep the rest of what the file says, add to the study:\n\n{keys}")
    else:
        say(f"Wrote {out}.")


@command()
def simulate(
    study: "Study",
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.")],
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Set a parameter.")
    ] = None,
    at: Annotated[
        str | None,
        Option(
            metavar="VESSEL:FRACTION", help="Or a landmark or a lumped part. The inlet by default."
        ),
    ] = None,
    every_vessel: Annotated[
        bool,
        Option(
            "--all",
            help="The middle of every vessel, and every lumped part, named in a first column.",
        ),
    ] = False,
    points: Annotated[int, Option(metavar="N", help="Samples in the beat.")] = 1024,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw to a .png, .pdf or .svg.")
    ] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="Take this model's physics.")] = None,
    state: Annotated[
        str | None, Option(metavar="NAME", help="Solve this state of the study.")
    ] = None,
    force: opt.Replace = False,
) -> None:
    """Write one periodic beat as CSV.

    Its columns are time (s), pressure (mmHg), flow (ml/s) and area (cm²). With a heart, the
    ventricle's pressure (mmHg) and volume (ml) follow. A closed circulation has the volume (ml) of
    each lumped part last.
    """
    from emuinfer.machinery.files import write_new

    if every_vessel and at:
        raise InputError("Give --at or --all, not both.")
    if plot and plot.suffix.lower() not in _PICTURE_SUFFIXES:
        raise InputError(f"Cannot draw to {plot.name}. Give a .png, .pdf or .svg file.")
    sites = _sites(study, at, every_vessel)
    parameters = dict(opt.read_pair(text, "=", "--set f=8e4") for text in assignments or ())
    beat = study.simulate(parameters, at=sites, points=points, model=model, state=state)
    _require_solution(beat)
    names = [name for name, _ in sites]
    table = _beat_table(beat, names if every_vessel else None, bool(study.inputs.model.circulation))
    write_new(out, table, force, study.inputs.files.values())
    if plot:
        from emuinfer.report.figures.network import beat_figure

        _draw(partial(beat_figure, names, beat.times, beat.pressure, beat.flow), plot, force)
    pressures = [value for value in beat.pressure.ravel().tolist() if not math.isnan(value)]
    span = f": {min(pressures):.4g} to {max(pressures):.4g} mmHg" if pressures else ""  # of a valve
    say(f"Wrote {out}{span}.")


def _print_study(study: "Study") -> None:
    """Print what was read of a study, under a label for each matter."""
    from emuinfer.report.study_check import check_lines
    from emuinfer.study.description import describe

    description = describe(study.inputs, study.catalogue)
    groups = {name: study.catalogue.definitions[name].group for name in description.bounds}
    for label, text in check_lines(description, groups, bool(study.inputs.keys.models)):
        say(f"{label:12}{text}")


def _check_table(template: Path, subjects: Path) -> None:
    """Print what was read of a table's first usable row, its empty cells, and every fault."""
    from emuinfer.report.kinds.batch import gaps_in_words
    from emuinfer.workflow.batches.rows import check_table

    checked = check_table(template, subjects)
    if checked.first_study:
        say(f"The first usable row is that of {next(iter(checked.empty_columns))}:")
        _print_study(checked.first_study)
    for line in gaps_in_words(checked.empty_columns):
        say(line)
    for name, error in checked.errors.items():
        say(f"{name}: {error}")
    if checked.errors:
        count = len(checked.errors) + len(checked.empty_columns)
        raise InputError(
            f"Of {count:,} rows, {len(checked.errors):,} cannot be used. Correct them, or let "
            "infer pass over them."
        )
    say(f"If that is right: emuinfer infer {template} --subjects {subjects} --out results")


def _rounded(number: str) -> float:
    return float(f"{float(number):.{_JSON_DIGITS}g}")


def _sites(study: "Study", at: str | None, every_vessel: bool) -> list[tuple[str, float]]:
    """Return the vessel and the position of each site that `simulate` was asked for."""
    network = study.inputs.model.network
    if every_vessel:
        middles = [(vessel.name, 0.5) for vessel in network.vessels]
        return middles + [(part, 0.0) for part in network.parts]
    if not at:
        _, position = network.inlet
        return [(network.name_at(network.inlet), position)]
    if at in network.landmarks or at in network.parts:
        _, position = network.site(at)
        return [(at, position)]
    return [opt.read_pair(at, ":", "--at 3:0.5")]


def _require_solution(beat: "Beat") -> None:
    """End the command if the solver failed, or found no periodic state."""
    if beat.reason.startswith("not periodic"):
        complain(f"NOT CONVERGED, so nothing was written: {beat.reason}.")
        raise typer.Exit(BAD_VERDICT)
    if beat.reason:
        has_remedy = ". " in beat.reason  # as a second sentence
        remedy = "" if has_remedy else " Try other parameters with --set."
        raise InputError(f"There is no solution; {beat.reason}.{remedy}")


def _beat_table(beat: "Beat", site_names: list[str] | None, with_volume: bool) -> bytes:
    """Return a beat as CSV, one site after another. If they are named, a first column has that."""
    import numpy as np

    from emuinfer.machinery.csv_text import csv_bytes

    of_heart = {}
    if beat.ventricle_pressure is not None and beat.ventricle_volume is not None:
        of_heart["ventricle_pressure"] = beat.ventricle_pressure
        of_heart["ventricle_volume"] = beat.ventricle_volume
    header = ["time", "pressure", "flow", "area", *of_heart]
    header += ["volume"] if with_volume else []
    rows = []
    for site, waves in enumerate(zip(beat.pressure, beat.flow, beat.area, strict=True)):
        label = [site_names[site]] if site_names else []
        volume = [beat.volume[site]] if with_volume else []
        numbers = np.column_stack([beat.times, *waves, *of_heart.values(), *volume])
        rows += [[*label, *row] for row in numbers.tolist()]
    return csv_bytes(["vessel", *header] if site_names else header, rows)


def _load_and_draw(load: "Callable[[], Study]", path: Path, force: bool) -> "Study":
    """Load a study, and draw what was read.

    Recordings that are refused are drawn too, since the picture helps to choose a window.
    """
    from emuinfer.report.figures.inputs import recordings_figure
    from emuinfer.study.reading.beats import UnreadBeatsError
    from emuinfer.workflow.inputs import draw_inputs

    try:
        study = load()
    except UnreadBeatsError as error:
        if not error.recordings:
            raise
        _draw(partial(recordings_figure, error.recordings), path, force)
        raise InputError(f"{error} The recordings are drawn in {path}.") from None
    _draw(partial(draw_inputs, study), path, force)
    complain(f"Drew what was read in {path}.")
    return study


def _draw(make: "Callable[[], Figure]", path: Path, force: bool) -> None:
    """Write a picture. It may replace one that emuinfer drew, which says so within its file."""
    from emuinfer.machinery.files import write_new
    from emuinfer.report.figures.style import SIGNATURE, as_bytes, house_style

    is_ours = path.is_file() and SIGNATURE.encode() in path.read_bytes()
    with house_style():
        write_new(path, as_bytes(make(), path.suffix[1:].lower()), force or is_ours)
