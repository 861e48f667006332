"""What drives each inlet: the study's keys, or else what the network's file gives."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.ejection import NUMBERS, Ejection
from emuinfer.haemodynamics.inlet import Inlet
from emuinfer.haemodynamics.network import Vessel
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.networks.source import ListedInlet, NetworkFile
from emuinfer.readers.signals.recording import read_recording
from emuinfer.readers.signals.source import Recording, Source
from emuinfer.study import plausibility
from emuinfer.study.heart import Heart
from emuinfer.study.parameters import usual_numbers
from emuinfer.study.schema import InflowTable, InletTable, StudyFile, WaveformTable
from emuinfer.tables.units import factor

_EJECTING, _RISING = 0.4, 0.3  # usual shares: of the beat, and of that time until the peak


@dataclass(frozen=True, eq=False)
class Drive:
    """The recording at one inlet."""

    vessel: Vessel
    recording: Recording
    unit: str | None  # in which the network's format would have it

    def inlet(self, beat: Waveform, is_alone: bool, notes: list[str]) -> Inlet:
        """Turn one beat of the recording into a flow or a pressure, and check its size."""
        source, stated = self.recording.source, self.recording.unit_stated
        if source.quantity == "pressure":
            beat = self._in_own_unit(beat, notes) if self.unit and not stated else beat
            notes += plausibility.check_level(beat.mean(), self.recording)
            return Inlet(beat, holds_pressure=True)
        if source.quantity == "velocity":
            area = math.pi * self.vessel.radius**2
            beat = replace(beat, values=beat.values * area)
            notes.append(
                f"The {source.name} is a velocity. It is taken for the mean over the listed area "
                f"of {area:.3g} cm², and not for the peak that Doppler gives."
            )
        elif self.unit and not stated and plausibility.is_too_slow(beat, self.vessel):
            beat = self._in_own_unit(beat, notes)
        notes += plausibility.check_inflow(beat, self.vessel, self.recording, is_alone)
        return Inlet(beat)

    def _in_own_unit(self, beat: Waveform, notes: list[str]) -> Waveform:
        source = self.recording.source
        notes.append(f"The {source.name} has no unit, and is read in the network's, {self.unit}.")
        return replace(beat, values=beat.values * factor(str(self.unit), source.quantity))


@dataclass(frozen=True, eq=False)
class Shape:
    """An inlet with no recording. What its `numbers` leave out is as `usual`, if there is that."""

    numbers: dict[str, float]
    usual: Ejection | None

    def inlet(self, period: float, notes: list[str]) -> Ejection:
        """A slower heart ejects for longer, by about the root of its period."""
        if usual := self.usual:
            slower = math.sqrt(period / usual.period)
            times = {key: slower * getattr(usual, key) for key in ("ejection_time", "peak_time")}
            ejection = replace(usual, period=period, **times | self.numbers)
        else:
            ejects = self.numbers.get("ejection_time", _EJECTING * period)
            times = {"ejection_time": ejects, "peak_time": _RISING * ejects}
            ejection = Ejection(period, **times | self.numbers)
        if ejection.fault:
            raise InputError(
                f"Under [inflow], {ejection.fault}. Give times in s, and volumes in ml."
            )
        return ejection


Driver = Drive | Shape | Heart


def read_drives(
    keys: StudyFile, study: Path, replacement: Path | None, tree: NetworkFile, notes: list[str]
) -> list[Driver]:
    """Return one for each inlet. [inflow] or [heart] is for the first that no [[inlet]] names."""
    roots = [tree.network.vessels[index] for index in tree.network.inlets]
    tables = _by_vessel(keys.inlet, tree)
    short = next((root for root in roots if root.name not in tables), None)
    if keys.heart and (short is None or keys.inflow.model_fields_set or replacement):
        other = "an [[inlet]]" if short is None else "--inflow" if replacement else "[inflow]"
        raise InputError(
            f"One inlet has both [heart] and {other}, but a heart makes its own flow. Keep one. A "
            "heart takes the heart rate itself, and a measured flow as a [[measurement]]."
        )
    if short is None and (keys.inflow.model_fields_set or replacement):
        if len(roots) > 1 or keys.inflow.model_fields_set:
            raise InputError(
                "Every inlet has its [[inlet]], so none is left for [inflow] or --inflow. Move "
                "its keys into an [[inlet]], or remove it."
            )
        short = roots[0]
    drives: list[Driver] = []
    for root in roots:
        if keys.heart and root is short:
            drives.append(Heart.of(keys, root))
            continue
        listed = tree.inlets.get(root.name, ListedInlet())
        own: InflowTable | InletTable = tables.get(root.name) or (
            keys.inflow if root is short else InflowTable()
        )
        file = replacement if root is short else None
        file = file or (None if own.file is None else study.parent / own.file)
        is_listed = file is None or (listed.file and file.name == listed.file.name)
        is_named = root.name in tables or root is not short
        place = f"the [[inlet]] of '{root.name}'" if is_named else "[inflow]"
        stated = "quantity" in own.model_fields_set
        quantity = listed.quantity if is_listed and not stated else own.quantity
        name = "inlet pressure" if quantity == "pressure" else "inflow"
        name += f" of '{root.name}'" * (len(roots) > 1)
        numbers = [key for key in NUMBERS if key in own.model_fields_set]
        if file and numbers:
            raise InputError(f"The inflow has a file, and also {numbers[0]}. Keep one of them.")
        if file is None and root is short and (numbers or listed.ejection):
            drives.append(_shape(keys, listed.ejection))
            continue
        if file is None and (beat := listed.waveform):
            for key in sorted(own.model_fields_set - {"scale", "vessel"}):
                raise InputError(
                    f"The network's file gives the {name}. Remove {key} under {place}."
                )
            source = Source(name, place, quantity, tree.paths[0], period=beat.period, endpoint=True)
            recording = Recording(source, own.scale * beat.values, beat.times, True, True)
        elif file := file or listed.file:
            if own.endpoint is None and is_listed:
                own = own.model_copy(update={"endpoint": True})
            recording = recording_of(name, place, quantity, file, own, notes)
        elif root.name in tables or len(roots) == 1:
            shape = " If none was measured, give its stroke_volume there." * (root is short)
            raise InputError(f"{study.name} names no {name}. Set file under {place}.{shape}")
        else:
            raise InputError(
                f"Vessel '{root.name}' starts at a free end, and nothing drives it. Give it an "
                "[[inlet]] with a file; or, if it is an outlet, turn it round or list its load."
            )
        drives.append(Drive(root, recording, listed.unit if quantity == listed.quantity else None))
    return drives


def recording_of(
    name: str, place: str, quantity: str, file: Path, keys: WaveformTable, notes: list[str]
) -> Recording:
    """Read a file as a table's keys say."""
    options = {key: getattr(keys, key) for key in WaveformTable.model_fields.keys() - {"file"}}
    options["calibrated"] = getattr(keys, "calibrated", True)
    recording = read_recording(
        Source(name, place, quantity.removeprefix("ventricle_"), file, **options)
    )
    notes += recording.notes
    return recording


def _shape(keys: StudyFile, usual: Ejection | None) -> Shape:
    """A number that is a parameter's name has that parameter's usual value here."""
    stated = keys.inflow.stated()
    for key in sorted(stated.keys() - {*NUMBERS, "period", "heart_rate"}):
        raise InputError(f"The inflow has no file, and so takes no {key}. Give one, or remove it.")
    numbers = usual_numbers(stated, NUMBERS, keys.parameters, "[inflow]", bool(usual))
    if not (usual or "stroke_volume" in numbers):
        raise InputError(
            "The inflow has no file, so give its stroke_volume, in ml, under [inflow]."
        )
    return Shape(numbers, usual)


def _by_vessel(tables: list[InletTable], tree: NetworkFile) -> dict[str, InletTable]:
    found: dict[str, InletTable] = {}
    for table in tables:
        if tree.network.index(name := str(table.vessel)) not in tree.network.inlets:
            raise InputError(
                f"An [[inlet]] names '{name}', which has no free end by which blood could enter. "
                "Name a vessel that starts at a node of its own."
            )
        if found.setdefault(name, table) is not table:
            raise InputError(f"Two [[inlet]] tables name '{name}'. Keep one.")
    return found
