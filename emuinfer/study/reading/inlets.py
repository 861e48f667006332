"""What drives each inlet: a recording, the shape of an ejection, or a heart.

A drive is known before the period is. Once `beats.py` has found that, the drive makes the inlet.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.ejection import EJECTION_KEYS, Ejection
from emuinfer.haemodynamics.inlet import Inlet
from emuinfer.haemodynamics.network import Vessel
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.network_file import ListedInlet, NetworkFile
from emuinfer.readers.signals.recording import read_recording
from emuinfer.readers.signals.source import Recording, Source
from emuinfer.study.keys.schema import (
    HeartTable,
    InflowTable,
    InletTable,
    NetworkTable,
    ParameterTable,
    WaveformTable,
)
from emuinfer.study.reading import plausibility
from emuinfer.study.reading.circulation import CirculationDrive
from emuinfer.study.reading.heart import HeartDrive
from emuinfer.study.reading.usual_values import usual_numbers
from emuinfer.tables.units import conversion_factor

# For a shape that states neither time. Both are round figures near the human presets' ejection.
_EJECTING_SHARE = 0.4  # of the beat
_RISING_SHARE = 0.3  # of the ejection, until the flow peaks


@dataclass(frozen=True, eq=False)
class RecordedDrive:
    """A recording of flow, velocity or pressure that drives an inlet."""

    vessel: Vessel
    recording: Recording
    network_unit: str | None  # in which the network's format would have it

    def inlet(self, beat: Waveform, is_only_inlet: bool, notes: list[str]) -> Inlet:
        """Turn one beat of the recording into a flow or a pressure, and check its size."""
        source = self.recording.source
        may_be_in_network_unit = bool(self.network_unit) and not self.recording.unit_stated
        if source.quantity == "pressure":
            if may_be_in_network_unit:
                beat = self._in_network_unit(beat, notes)
            notes += plausibility.check_level(beat.mean(), self.recording)
            return Inlet(beat, holds_pressure=True)
        if source.quantity == "velocity":
            area = math.pi * self.vessel.radius**2
            beat = replace(beat, values=beat.values * area)
            notes.append(
                f"The {source.name} is a velocity. It is taken for the mean over the listed area "
                f"of {area:.3g} cm², and not for the peak that Doppler gives."
            )
        elif may_be_in_network_unit and plausibility.is_too_slow(beat, self.vessel):
            beat = self._in_network_unit(beat, notes)
        notes += plausibility.check_inflow(beat, self.vessel, self.recording, is_only_inlet)
        return Inlet(beat)

    def _in_network_unit(self, beat: Waveform, notes: list[str]) -> Waveform:
        """Convert a beat from the unit of the network's format, and say so."""
        source, unit = self.recording.source, str(self.network_unit)
        notes.append(f"The {source.name} has no unit, and is read in the network's, {unit}.")
        return replace(beat, values=beat.values * conversion_factor(unit, source.quantity))


@dataclass(frozen=True, eq=False)
class ShapeDrive:
    """An ejection with no recording. What its `numbers` leave out is as in any `usual` one."""

    numbers: dict[str, float]
    usual: Ejection | None

    def inlet(self, period: float, notes: list[str]) -> Ejection:
        """Return the ejection at this period. Its usual times grow as the root of the period."""
        if self.usual:
            stretch = math.sqrt(period / self.usual.period)
            times = {
                "ejection_time": stretch * self.usual.ejection_time,
                "peak_time": stretch * self.usual.peak_time,
            }
            ejection = replace(self.usual, period=period, **times | self.numbers)
        else:
            ejection_time = self.numbers.get("ejection_time", _EJECTING_SHARE * period)
            times = {"ejection_time": ejection_time, "peak_time": _RISING_SHARE * ejection_time}
            ejection = Ejection(period, **times | self.numbers)
        if ejection.fault:
            raise InputError(
                f"Under [inflow], {ejection.fault}. Give times in s, and volumes in ml."
            )
        return ejection


Drive = RecordedDrive | ShapeDrive | HeartDrive | CirculationDrive


@dataclass(frozen=True, eq=False)
class DriveReader:
    """The keys and files that say what drives a network, in one state.

    The main inlet is the first that no [[inlet]] names. [inflow] or [heart] is for that one.

    Attributes:
        study: The study file, to which other paths are relative.
        network_file: The network, with any drives that its own file gives.
        network_keys: The study's [network].
        parameters: The study's [parameters.NAME], whose usual values size a shape or a heart.
        inflow: The table [inflow].
        heart: The table [heart], if there is one.
        inlets: The tables [[inlet]].
        replacement: A file that takes the place of the main inlet's.
        circulation: A closed circulation, which is then the only drive.
    """

    study: Path
    network_file: NetworkFile
    network_keys: NetworkTable
    parameters: Mapping[str, ParameterTable]
    inflow: InflowTable
    heart: HeartTable | None
    inlets: Sequence[InletTable]
    replacement: Path | None = None
    circulation: CirculationDrive | None = None

    def read(self, notes: list[str]) -> list[Drive]:
        """Return a drive for each of the network's inlets."""
        if self.circulation:
            if self.replacement:
                raise InputError("A [circulation] makes its own flow. Leave out --inflow.")
            return [self.circulation]
        tables = self._inlet_tables()
        main = self._main_inlet(tables)
        drives: list[Drive] = []
        for vessel in self._inlet_vessels:
            if self.heart and vessel is main:
                drives.append(HeartDrive.of(self.heart, self.network_keys, self.parameters, vessel))
            else:
                drives.append(self._drive(vessel, tables.get(vessel.name), vessel is main, notes))
        return drives

    @property
    def _inlet_vessels(self) -> list[Vessel]:
        network = self.network_file.network
        return [network.vessels[index] for index in network.inlets]

    def _inlet_tables(self) -> dict[str, InletTable]:
        """Return each [[inlet]] by the name of its vessel."""
        network, tables = self.network_file.network, {}
        for table in self.inlets:
            name = str(table.vessel)
            if network.index(name) not in network.inlets:
                raise InputError(
                    f"An [[inlet]] names '{name}', which has no free end by which blood could "
                    "enter. Name a vessel that starts at a node of its own."
                )
            if name in tables:
                raise InputError(f"Two [[inlet]] tables name '{name}'. Keep one.")
            tables[name] = table
        return tables

    def _main_inlet(self, tables: Mapping[str, InletTable]) -> Vessel | None:
        """Return the main inlet, if there is one. Refuse two drives for it."""
        vessels = self._inlet_vessels
        main = next((vessel for vessel in vessels if vessel.name not in tables), None)
        has_inflow = bool(self.inflow.model_fields_set)
        if self.heart and (main is None or has_inflow or self.replacement):
            other = "--inflow" if self.replacement else "[inflow]"
            if main is None:
                other = "an [[inlet]]"
            raise InputError(
                f"One inlet has both [heart] and {other}, but a heart makes its own flow. Keep "
                "one. A heart takes the heart rate itself, and a measured flow as a "
                "[[measurement]]."
            )
        if main is None and (has_inflow or self.replacement):
            if len(vessels) > 1 or has_inflow:
                raise InputError(
                    "Every inlet has its [[inlet]], so none is left for [inflow] or --inflow. Move "
                    "its keys into an [[inlet]], or remove it."
                )
            return vessels[0]  # the replacement takes the place of the only [[inlet]]'s file
        return main

    def _drive(
        self, vessel: Vessel, inlet_table: InletTable | None, is_main: bool, notes: list[str]
    ) -> Drive:
        """Return the drive of an inlet with no heart, as the study or else the network gives it."""
        listed = self.network_file.inlets.get(vessel.name, ListedInlet())
        table = inlet_table or (self.inflow if is_main else InflowTable())
        file = self.replacement if is_main else None
        if file is None and table.file is not None:
            file = self.study.parent / table.file

        shape_keys = [key for key in EJECTION_KEYS if key in table.model_fields_set]
        if file and shape_keys:
            raise InputError(f"The inflow has a file, and also {shape_keys[0]}. Keep one of them.")
        if file is None and is_main and (shape_keys or listed.ejection):
            return self._shape(listed.ejection)
        recording = self._recording(vessel, table, file, is_main, notes)
        is_listed_quantity = recording.source.quantity == listed.quantity
        return RecordedDrive(vessel, recording, listed.unit if is_listed_quantity else None)

    def _shape(self, usual: Ejection | None) -> ShapeDrive:
        """Return the shape that [inflow] gives, with each parameter at its usual value."""
        if file_keys := self.inflow.model_fields_set - {*EJECTION_KEYS, "period", "heart_rate"}:
            raise InputError(
                f"The inflow has no file, and so takes no {min(file_keys)}. Give one, or remove it."
            )
        numbers = usual_numbers(
            self.inflow, EJECTION_KEYS, self.parameters, "[inflow]", has_defaults=bool(usual)
        )
        if not (usual or "stroke_volume" in numbers):
            raise InputError(
                "The inflow has no file, so give its stroke_volume, in ml, under [inflow]."
            )
        return ShapeDrive(numbers, usual)

    def _recording(
        self,
        vessel: Vessel,
        table: InflowTable | InletTable,
        file: Path | None,
        is_main: bool,
        notes: list[str],
    ) -> Recording:
        """Read an inlet's recording from the study's `file`, or else from the network's."""
        listed = self.network_file.inlets.get(vessel.name, ListedInlet())
        is_listed = file is None or (listed.file is not None and file.name == listed.file.name)
        quantity: str = table.quantity
        if is_listed and "quantity" not in table.model_fields_set:
            quantity = listed.quantity
        name = "inlet pressure" if quantity == "pressure" else "inflow"
        if len(self._inlet_vessels) > 1:
            name += f" of '{vessel.name}'"
        is_under_inflow = is_main and isinstance(table, InflowTable)
        header = "[inflow]" if is_under_inflow else f"the [[inlet]] of '{vessel.name}'"

        if file is None and (beat := listed.waveform):
            if file_keys := table.model_fields_set - {"scale", "vessel"}:
                raise InputError(
                    f"The network's file gives the {name}. Remove {min(file_keys)} under {header}."
                )
            path = self.network_file.paths[0]
            source = Source(name, header, quantity, path, period=beat.period, endpoint=True)
            return Recording(source, table.scale * beat.values, beat.times, True, True)
        if file := file or listed.file:
            if table.endpoint is None and is_listed:  # a network's own file closes its beat
                table = table.model_copy(update={"endpoint": True})
            return read_waveform_file(name, header, quantity, file, table, notes)

        if isinstance(table, InletTable) or len(self._inlet_vessels) == 1:
            hint = " If none was measured, give its stroke_volume there." if is_main else ""
            raise InputError(f"{self.study.name} names no {name}. Set file under {header}.{hint}")
        raise InputError(
            f"Vessel '{vessel.name}' starts at a free end, and nothing drives it. Give it an "
            "[[inlet]] with a file; or, if it is an outlet, turn it round or list its load."
        )


def read_waveform_file(
    name: str, header: str, quantity: str, file: Path, keys: WaveformTable, notes: list[str]
) -> Recording:
    """Read a recording as a table's keys say.

    Args:
        name: What messages call the recording.
        header: What messages call the table that holds its keys.
        quantity: What it is a recording of.
        file: Its file, which may replace the one that the keys name.
        keys: The table.
        notes: A list to which anything that the user should know is added.
    """
    options = {key: getattr(keys, key) for key in WaveformTable.model_fields.keys() - {"file"}}
    options["calibrated"] = getattr(keys, "calibrated", True)
    source = Source(name, header, quantity.removeprefix("ventricle_"), file, **options)
    recording = read_recording(source)
    notes += recording.notes
    return recording
