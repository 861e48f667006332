"""One signal from a file: which column it is, its clock, and its unit."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, suggest
from emuinfer.readers.tables.columns import MIN_SAMPLES, Column, read_columns
from emuinfer.readers.tables.units import measures, mentioned_unit, settle_unit, split_label

_WORDS = {
    "time": {"t", "time", "times", "seconds", "timestamp", "zeit", "temps", "tiempo", "tempo"},
    "flow": {"q", "qin", "flow", "inflow", "flowrate", "fluss"},
    "pressure": {"p", "pressure", "press", "pap", "abp", "bp", "druck", "pression"},
}
_INDEX_WORDS = {"index", "idx", "i", "n", "no", "sample", "row", "frame", "unnamed", "id"}


@dataclass(frozen=True)
class Source:
    """A waveform's file, and the study's keys that say how to read it."""

    section: str  # "inflow" or "pressure"
    file: Path
    column: str | int | None = None
    time_column: str | int | None = None
    unit: str | None = None
    time_unit: str | None = None
    sampling_rate: float | None = None  # Hz
    period: float | None = None
    endpoint: bool | None = None
    scale: float = 1.0
    sheet: str | None = None
    decimal: str | None = None

    @property
    def quantity(self) -> str:
        return "flow" if self.section == "inflow" else "pressure"

    def key(self, name: str) -> str:
        """Name a key as the user finds it in the study."""
        return f"{name} under [{self.section}]"


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples in ml/s or mmHg, with NaN for gaps, at times in seconds if the file has any."""

    source: Source
    values: Floats
    times: Floats | None
    unit_stated: bool
    time_unit_stated: bool
    notes: list[str] = field(default_factory=list)


def read_recording(source: Source) -> Recording:
    """Read a signal. Whatever is in doubt is refused, with the key that settles it."""
    columns, free_text = read_columns(source.file, source.sheet, source.decimal)
    clocks = _clock_columns(columns, source)
    signal = _signal_column(columns, clocks, source)
    to_the_left = [clock for clock in clocks if clock.number < signal.number]
    clock = next(iter(to_the_left[-1:] or clocks), None)
    values, notes = _numbers(signal, source), list[str]()
    scale = _unit_factor(signal, source.quantity, "unit", free_text, source)
    times = time_scale = None
    if clock is not None:
        time_scale = _unit_factor(clock, "time", "time_unit", "", source)
        times = _times(clock, signal, source) * (time_scale or 1.0)
        values = np.append(values, np.full(times.size - values.size, np.nan))
    elif source.sampling_rate:
        times, time_scale = np.arange(values.size) / source.sampling_rate, 1.0
    elif (np.diff(signal.lines[: values.size]) > 1).any():
        notes.append(
            f"Empty lines among the {source.section} samples were skipped; write NaN for a gap."
        )
    values = values * (scale or 1.0) * source.scale
    return Recording(source, values, times, scale is not None, time_scale is not None, notes)


def _role(column: Column) -> str | None:
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).lower()))
    for role in _WORDS:
        if measures(column.unit, role):
            return role
    roles = [role for role, known in _WORDS.items() if words & known]
    if roles:
        return roles[0]
    counts = column.values.size > 1 and bool(np.all(np.diff(column.values) == 1))
    return "index" if counts and (not words or words & _INDEX_WORDS) else None


def _increases(column: Column) -> bool:
    values = column.values[np.isfinite(column.values)]
    return bool(values.size > 1 and np.mean(np.diff(values) > 0) > 0.97 and values[-1] > values[0])


def _clock_columns(columns: list[Column], source: Source) -> list[Column]:
    if source.time_column is not None:
        return [_pick(columns, source.time_column, source)]
    if named := [column for column in columns if _role(column) == "time"]:
        return named
    if source.sampling_rate:
        return []
    rising = [column for column in columns if _role(column) is None and _increases(column)]
    # A bare column that counts 0, 1, 2 is an index, unless the study gives it a unit of time.
    return rising or [column for column in columns if _role(column) == "index" and source.time_unit]


def _signal_column(columns: list[Column], clocks: list[Column], source: Source) -> Column:
    if source.column is not None:
        return _pick(columns, source.column, source)
    rest = [column for column in columns if column not in clocks]
    numeric = [column for column in rest if np.isfinite(column.values).sum() >= MIN_SAMPLES]
    candidates = [column for column in rest if _role(column) == source.quantity]
    candidates = candidates or [column for column in numeric if _role(column) is None]
    if len(candidates) == 1:
        return candidates[0]
    found = ", ".join(map(str, candidates or [c for c in columns if c.name or c.values.size]))
    if candidates:
        cause = f"the {source.quantity} could be any of {found}"
    else:
        cause = f"there is no {source.quantity} of at least {MIN_SAMPLES} samples among {found}"
    raise InputError(
        f"In {source.file.name}, {cause}. Set {source.key('column')} to its name or number."
    )


def _pick(columns: list[Column], wanted: str | int, source: Source) -> Column:
    if isinstance(wanted, int):
        if 1 <= wanted <= len(columns):
            return columns[wanted - 1]
        hint = f"Its columns are numbered 1 to {len(columns)}."
    else:
        name, unit = split_label(wanted)
        named = [
            column for column in columns if column.name.lower() in (wanted.lower(), name.lower())
        ]
        named = [column for column in named if column.unit == unit] or named
        if len(named) == 1:
            return named[0]
        names = [column.name for column in columns if column.name]
        hint = suggest(wanted, names) if names and not named else "Give its number, from 1."
    raise InputError(f"{source.file.name} has no single column {wanted!r}. {hint}")


def _numbers(column: Column, source: Source) -> Floats:
    fault = column.fault
    if not fault and np.isinf(column.values).any():
        fault = f"line {column.lines[np.isinf(column.values).argmax()]} has an infinite value"
    if not fault and (count := np.isfinite(column.values).sum()) < MIN_SAMPLES:
        fault = f"there are {count} values, and a beat needs at least {MIN_SAMPLES}"
    if fault:
        raise InputError(f"In {column} of {source.file.name}, {fault}. Correct the file.")
    return column.values


def _times(clock: Column, signal: Column, source: Source) -> Floats:
    times = _numbers(clock, source)
    times = np.append(times, np.full(max(signal.values.size - times.size, 0), np.nan))
    wrong = ~np.append(np.isfinite(times[0]), np.diff(times) > 0)
    if wrong.any():
        row = int(wrong.argmax())
        cause = "is missing" if np.isnan(times[row]) else f"{times[row]:g} does not increase"
        line = signal.lines[min(row, signal.lines.size - 1)]
        raise InputError(
            f"In {clock} of {source.file.name}, line {line}, the time {cause}. "
            f"Correct the file, or set {source.key('time_column')}."
        )
    return times


def _unit_factor(
    column: Column, quantity: str, key: str, free_text: str, source: Source
) -> float | None:
    where = f"In {source.file.name}, {column}"
    scale = settle_unit(quantity, column.unit, getattr(source, key), where, source.key(key))
    if scale is None and (unit := mentioned_unit(f"{free_text} {column.name}", quantity)):
        raise InputError(
            f"The text in {source.file.name} mentions {unit}, but {column} has no unit. "
            f"Set {source.key(key)}."
        )
    return scale
