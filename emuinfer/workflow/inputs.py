"""Looking at a study's inputs, and turning a network into a table."""

from pathlib import Path
from typing import TYPE_CHECKING

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.inlet import Inlet, InletCondition
from emuinfer.machinery.files import require_no_input
from emuinfer.readers.networks.export import study_lines_beyond_table, write_table
from emuinfer.readers.networks.formats import read_network
from emuinfer.study.description import describe_subject
from emuinfer.study.keys.study_file import read_study_file
from emuinfer.study.reading.loading import read_study_network
from emuinfer.study.study import Study, logger

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_inputs(study: Study) -> "Figure":
    """Return a picture of each recording with its beats, those on one clock, and the network.

    Args:
        study: The study whose files were read.
    """
    from emuinfer.report.figures.inputs import NamedBeat, check_figure  # loads matplotlib
    from emuinfer.report.figures.style import house_style

    inputs = study.inputs
    recorded = [inlet for inlet in inputs.model.inlets if isinstance(inlet, Inlet)]
    beats = []
    # The readings of the inlets come first, in the same order.
    for inlet, reading in zip(recorded, inputs.readings, strict=False):
        beats.append(NamedBeat(reading.recording.source.name, _quantity(inlet), inlet.waveform))
    for shape in inputs.model.inlets:
        if not isinstance(shape, Inlet):
            beats.append(NamedBeat("nominal inflow", "flow", shape.waveform))
    for measurement in inputs.measurements:
        if measurement.waveform and measurement.keys.calibrated:
            beats.append(NamedBeat(measurement.name, measurement.quantity, measurement.waveform))
    for state, inlets in inputs.state_inlets.items():
        beats += [
            NamedBeat(f"inlet in {state}", _quantity(inlet), inlet.waveform) for inlet in inlets
        ]
    with house_style():
        return check_figure(
            inputs.readings,
            beats,
            describe_subject(inputs, study.catalogue, ()),
        )


def _quantity(inlet: InletCondition) -> str:
    return "pressure" if inlet.holds_pressure else "flow"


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
    source, out = Path(source), Path(out)
    notes: list[str] = []
    if out.suffix.lower() != ".csv":
        raise InputError(f"The table is written as CSV. Give a name such as {out.stem}.csv.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Choose another name, or add --force.")
    if source.suffix.lower() != ".toml":
        network_file = read_network(source, notes, unit=unit)
    elif unit:
        raise InputError(f"Set unit under [network] in {source.name}, and leave out --unit.")
    else:
        network_file = read_study_network(read_study_file(source), source, None, notes)
    require_no_input(out, [source, *network_file.paths])
    for note in notes:
        logger.warning(note)
    write_table(network_file.network, out)
    return "\n".join(study_lines_beyond_table(network_file))
