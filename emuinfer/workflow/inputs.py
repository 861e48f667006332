"""Looking at a study's inputs, and turning a network into a table."""

from pathlib import Path
from typing import TYPE_CHECKING

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.inlet import Inlet
from emuinfer.machinery.files import require_no_input
from emuinfer.readers.networks.export import other_keys, write_table
from emuinfer.readers.networks.formats import read_network
from emuinfer.study.description import describe_subject
from emuinfer.study.loading import read_study_network
from emuinfer.study.study import Study, logger
from emuinfer.study.study_file import read_study_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_inputs(study: Study) -> "Figure":
    """Return a picture of each recording with its beats, those on one clock, and the network.

    Args:
        study: The study whose files were read.
    """
    from emuinfer.report.check_figure import check_figure  # loads matplotlib
    from emuinfer.report.style import house_style

    inputs = study.inputs
    recorded = [own for own in inputs.model.inlets if isinstance(own, Inlet)]
    beats = [
        (reading.recording.source.name, "pressure" if own.holds_pressure else "flow", own.waveform)
        for own, reading in zip(recorded, inputs.readings, strict=False)
    ]
    beats += [
        ("nominal inflow", "flow", own.waveform)
        for own in inputs.model.inlets
        if own not in recorded
    ]
    beats += [
        (own.name, own.quantity, own.waveform)
        for own in inputs.measurements
        if own.waveform and own.keys.calibrated
    ]
    for state, inlets in inputs.state_inlets.items():
        pairs = ((own.holds_pressure, own.waveform) for own in inlets)
        beats += [(f"inlet in {state}", "pressure" if held else "flow", own) for held, own in pairs]
    with house_style():
        return check_figure(inputs.readings, beats, describe_subject(inputs, study.catalogue, ()))


def write_network(
    source: str | Path, out: str | Path, *, unit: str | None = None, force: bool = False
) -> str:
    """Write a network as a table to edit. Return the keys of a study that keep the rest of it.

    Args:
        source: A file of any network that can be read, or a study that names one.
        out: The CSV file to write.
        unit: That of a file which states none, such as "mm". A study has its own key for it.
        force: Whether to replace `out` if it exists.
    """
    source, out, notes = Path(source), Path(out), list[str]()
    if out.suffix.lower() != ".csv":
        raise InputError(f"The table is written as CSV. Give a name such as {out.stem}.csv.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Choose another name, or add --force.")
    if source.suffix.lower() != ".toml":
        file = read_network(source, notes, unit=unit)
    elif unit:
        raise InputError(f"Set unit under [network] in {source.name}, and leave out --unit.")
    else:
        file = read_study_network(read_study_file(source), source, None, notes)
    require_no_input(out, [source, *file.paths])
    for note in notes:
        logger.warning(note)
    write_table(file.network, out)
    return "\n".join(other_keys(file))
