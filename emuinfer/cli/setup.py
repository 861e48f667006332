"""Commands that lead to a running study: init, check, network and simulate."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from emuinfer.cli import options as opt
from emuinfer.cli.terminal import complain, say
from emuinfer.core.errors import InputError, require_choice

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

    from emuinfer.study.study import Study

_PICTURES = (".png", ".pdf", ".svg")


def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    example: Annotated[
        str, Option(metavar="mouse|person|lung|heart", help="Whose study.")
    ] = "mouse",
    force: Annotated[bool, Option("--force", help="Replace files of the same names.")] = False,
) -> None:
    """Write a commented study with synthetic sample files."""
    from emuinfer.study.samples import SAMPLES, write_sample
    from emuinfer.study.synthetic import write_synthetic_study

    require_choice("example", example, ["mouse", *SAMPLES])
    path = (
        write_sample(example, folder, force)
        if example in SAMPLES
        else write_synthetic_study(folder, force)
    )
    say(f"Wrote {path}, with synthetic sample files. Next: emuinfer check {path}")


@opt.command()
def check(
    load: "Callable[[], Study]",
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Draw it too: to DIR/check.png, or to a .png, .pdf or .svg."),
    ] = None,
    force: opt.Replace = False,
) -> None:
    """Print what was read from a study's files."""
    from emuinfer.machinery.files import plain
    from emuinfer.report.check_text import check_rows

    study = (
        _drawn(load, out if out.suffix.lower() in _PICTURES else out / "check.png", force)
        if out
        else load()
    )
    found = plain(study.describe())
    if as_json:
        rounded = json.loads(
            json.dumps(found), parse_float=lambda text: float(f"{float(text):.9g}")
        )
        say(json.dumps(rounded, indent=1))
        return
    groups = {name: study.catalogue.definitions[name].group for name in found["bounds"]}
    for label, text in check_rows(found, groups, bool(study.inputs.keys.models)):
        say(f"{label:12}{text}")
    if found["measurements"]:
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
    say(
        f"Wrote {out}."
        + f" To keep the rest of what the file says, add to the study:\n\n{keys}" * bool(keys)
    )


@opt.command()
def simulate(
    study: "Study",
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.")],
    values: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Set a parameter.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="VESSEL:FRACTION", help="Or a landmark. The inlet by default.")
    ] = None,
    every: Annotated[
        bool, Option("--all", help="The middle of every vessel, named in a first column.")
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
    ventricle's pressure (mmHg) and volume (ml) follow.
    """
    import numpy as np

    from emuinfer.machinery.files import csv_bytes, write_new

    if every and at:
        raise InputError("Give --at or --all, not both.")
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw to {plot.name}. Give a .png, .pdf or .svg file.")
    names = [vessel.name for vessel in study.inputs.model.network.vessels]
    sites = (
        [(name, 0.5) for name in names]
        if every
        else [(names[0], study.inputs.model.network.inlet[1])]
    )
    if at:
        network = study.inputs.model.network
        sites = [
            (at, network.site(at)[1])
            if at in network.landmarks
            else opt.pair(at, ":", "--at 3:0.5")
        ]
    parameters = dict(opt.pair(text, "=", "--set f=8e4") for text in values or ())
    beat = study.simulate(parameters, at=sites, points=points, model=model, state=state)
    if beat.reason.startswith("not periodic"):
        complain(f"NOT CONVERGED, so nothing was written: {beat.reason}.")
        raise typer.Exit(3)
    if beat.reason:
        remedy = "" if ". " in beat.reason else " Try other parameters with --set."
        raise InputError(f"There is no solution; {beat.reason}.{remedy}")
    heart = {
        name: own for name, own in vars(beat).items() if "ventricle" in name and own is not None
    }
    rows = (
        [name, *row] if every else row
        for (name, _), *signals in zip(sites, beat.pressure, beat.flow, beat.area, strict=True)
        for row in np.column_stack([beat.times, *signals, *heart.values()]).tolist()
    )
    header = ["vessel", "time", "pressure", "flow", "area", *heart][0 if every else 1 :]
    write_new(out, csv_bytes(header, rows), force, study.inputs.files.values())
    if plot:
        from emuinfer.report.network_figures import beat_figure

        _draw(
            lambda: beat_figure([name for name, _ in sites], beat.times, beat.pressure, beat.flow),
            plot,
            force,
        )
    say(f"Wrote {out}: {beat.pressure.min():.4g} to {beat.pressure.max():.4g} mmHg.")


def _drawn(load: "Callable[[], Study]", path: Path, force: bool) -> "Study":
    """Recordings that are refused are drawn too, since the picture helps to choose a window."""
    from emuinfer.report.check_figure import recordings_figure
    from emuinfer.study.beats import UnreadBeats
    from emuinfer.workflow.inputs import draw_inputs

    try:
        study = load()
    except UnreadBeats as error:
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
    from emuinfer.report.style import SIGNATURE, as_bytes, house_style

    is_ours = path.is_file() and SIGNATURE.encode() in path.read_bytes()
    with house_style():
        write_new(path, as_bytes(make(), path.suffix[1:].lower()), force or is_ours)
