"""One signal from a file: its samples, its clock, and its unit."""

import re

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.readers.signals.choice import choose_columns, role, runs_one_way
from emuinfer.readers.signals.clocks import unrounded, windowed
from emuinfer.readers.signals.source import Recording, Source
from emuinfer.tables.columns import LARGEST, MIN_SAMPLES, Column, Table
from emuinfer.tables.formats import read_table
from emuinfer.tables.headers import (
    AORTIC_PRESSURE,
    UNIT_KEY,
    WORDS,
    named_quantity,
    plain_key,
    words_of,
)
from emuinfer.tables.numbers import is_missing
from emuinfer.tables.units import (
    UNITS,
    factor,
    measures,
    mentioned_unit,
    settle_unit,
    split_label,
    suggests,
)

_SLIP = 0.75  # of the usual step; a traced time may fall back by less, and a stray row by more
_INTERVAL_KEY = re.compile(r"(?:sampl(?:e|ing))?interval|deltax|dt")
_RATE_KEY = re.compile(r"sampl(?:e|ing)(?:rate|freq(?:uency)?)|fs")
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?(?:[eE][+-]?\d\d?)?) *([^\W\d]*)")


def read_recording(source: Source) -> Recording:
    """Read a signal. Whatever is in doubt is refused, with the key that settles it."""
    table = read_table(source.file, source.sheet, source.decimal)
    signal, clock = choose_columns(table.columns, source)
    values, notes = _numbers(signal, source), list(table.notes)
    scale = _signal_factor(signal, clock, table, source) if source.calibrated else 1.0
    times, time_unit_stated = None, True
    if clock is not None and not _is_stood_in_for(clock, source):
        time_scale = _factor(clock, "time", "time_unit", table.text, table, source)
        times = _times(clock, signal, source) * (time_scale or 1)
        time_unit_stated = bool(time_scale)
        values = np.append(values, np.full(times.size - values.size, np.nan))
        order = _in_order(times, clock, source, notes)
        times, values = unrounded(times[order]), values[order]
    else:
        values = _without_padding(values, signal, table, source, notes)
        values = _without_stray_start(values, signal, source, notes)
        _require_order(values, signal, source)
        if rate := source.sampling_rate or _stated_rate(table):
            times = np.arange(values.size) / rate
        if table.skips_lines:
            notes.append(
                f"Empty lines among the {source.name} samples were skipped; write NaN for a gap."
            )
    values = values * (scale or 1.0) * source.scale
    if not 0 < np.nanmax(np.abs(values)) < LARGEST:
        raise InputError(
            f"The largest {source.name} is {np.nanmax(np.abs(values)):g}. Check "
            f"{source.key('column and scale')}."
        )
    return windowed(Recording(source, values, times, scale is not None, time_unit_stated, notes))


def _numbers(column: Column, source: Source) -> Floats:
    fault = column.fault
    if not fault and (huge := np.abs(column.values) > LARGEST).any():
        fault = f"{column.place(int(huge.argmax()))} has the value {column.values[huge][0]:g}"
    if not fault and column.count < MIN_SAMPLES:
        fault = f"there are {column.count} values, and a beat needs at least {MIN_SAMPLES}"
    if fault:
        raise InputError(f"In {column} of {source.file.name}, {fault}. Correct the file.")
    return column.values


def _is_stood_in_for(clock: Column, source: Source) -> bool:
    """A sampling rate replaces a clock that is even, but is unnamed or too coarsely rounded."""
    steps = np.diff(_numbers(clock, source))
    is_sound = role(clock) == "time" and np.all(steps > 0)
    return bool(source.sampling_rate) and not is_sound and _is_even(clock.values)


def _is_even(times: Floats) -> bool:
    steps = np.diff(times)
    if not (np.all(steps >= 0) and steps.any()):
        return False
    straight = np.linspace(times[0], times[-1], times.size)
    return bool(np.abs(times - straight).max() <= 1.01 * steps[steps > 0].min())


def _times(clock: Column, signal: Column, source: Source) -> Floats:
    times = _numbers(clock, source)
    times = np.append(times, np.full(max(signal.values.size - times.size, 0), np.nan))
    if (missing := np.isnan(times)).any():
        raise InputError(
            f"In {source.file.name}, {clock.place(int(missing.argmax()))} has no time in {clock}. "
            "Give it one, or remove it."
        )
    return times


def _in_order(times: Floats, clock: Column, source: Source, notes: list[str]) -> Array | slice:
    """Sort the slips of a hand that traced a curve, and refuse any other step back."""
    steps = np.diff(times)
    if np.all(steps > 0):
        return slice(None)
    order = np.argsort(times, kind="stable")
    wrong = (steps == 0) | (steps < -_SLIP * max(np.median(steps), 0))
    first = int((wrong if wrong.any() else steps < 0).argmax()) + 1
    cause = (
        f"In {clock} of {source.file.name}, {clock.place(first)} has the time "
        f"{clock.values[first]:g}, after {clock.values[first - 1]:g}."
    )
    if not wrong.any() and np.all(np.diff(times[order]) > 0):
        notes.append(f"{cause} The samples were sorted by time.")
        return order
    if _is_even(times):
        raise InputError(
            f"{cause} The clock is too coarsely rounded; set {source.key('sampling_rate')}, in Hz."
        )
    raise InputError(f"{cause} Correct the file, so that every time is later than the last.")


def _without_padding(
    values: Floats, signal: Column, table: Table, source: Source, notes: list[str]
) -> Floats:
    """Beats of several lengths in one table are filled up to the longest with NaN."""
    end = int(np.flatnonzero(np.isfinite(values))[-1]) + 1
    longer = any(column.count > end and role(column) == role(signal) for column in table.columns)
    if end == values.size or not (longer or signal.kind == "row"):
        return values
    notes.append(f"The {values.size - end} missing values that end the {source.name} are padding.")
    return values[:end]


def _without_stray_start(
    values: Floats, signal: Column, source: Source, notes: list[str]
) -> Floats:
    """A whole number in front that is far from both ends of the beat counts or names something."""
    first, rest = values[0], values[1:][np.isfinite(values[1:])]
    if first % 1 or rest.size < MIN_SAMPLES:
        return values
    jump = min(abs(first - rest[0]), abs(first - rest[-1]))
    largest_step = np.abs(np.diff(rest)).max()
    outside = max(rest.min() - first, first - rest.max())
    where = f"In {source.file.name}, {signal} starts with '{first:g}'"
    if jump > 3 * largest_step > 0 or (jump > largest_step > 0 and outside > 0.5 * np.ptp(rest)):
        notes.append(f"{where}, far from the samples after it. It is taken for a label.")
        return values[1:]
    if signal.kind == "row" and jump > largest_step:
        raise InputError(
            f"{where}, which may be a sample or a subject's number. If it is a number that names "
            "the row, remove it; if it is a sample, give the samples down a column."
        )
    return values


def _require_order(values: Floats, signal: Column, source: Source) -> None:
    """With no clock the order is all there is, and samples that were shuffled look like noise."""
    known = values[np.isfinite(values)]
    if known.size >= 3 * MIN_SAMPLES and np.square(np.diff(known)).mean() > 1.3 * known.var():
        raise InputError(
            f"In {source.file.name}, {signal} jumps about like noise, and no column of rising "
            "times was found. Give the samples of one signal, in the order of time."
        )


def _stated_rate(table: Table) -> float | None:
    """Return the sampling rate that a fact such as `Interval= 0.04 s` or `fs = 500` gives."""
    for key, values in table.facts:
        name, unit = split_label(key)
        amount = _AMOUNT.fullmatch(" ".join(values).strip())
        if not amount or not 0 < (size := float(amount[1].replace(",", "."))) < LARGEST:
            continue
        unit = amount[2] or unit or ""
        if _INTERVAL_KEY.fullmatch(plain_key(name)) and measures(unit, "time"):
            return 1 / (size * factor(unit, "time"))
        if _RATE_KEY.fullmatch(plain_key(name)) and unit.lower() in ("hz", "khz"):
            return size * (1000 if unit.lower() == "khz" else 1)
    return None


def _signal_factor(
    signal: Column, clock: Column | None, table: Table, source: Source
) -> float | None:
    other, others = str(role(signal)), WORDS.keys() - {"time", source.quantity}
    if other in others and suggests(signal.unit, other) and source.scale == 1:
        raise InputError(
            f"In {source.file.name}, {signal} is in {signal.unit}, which measures {other} and not "
            f"{source.quantity}. Choose another column or file; or set {source.key('scale')} to "
            f"what turns it into {source.quantity}, and unit to the unit that it then has."
        )
    # A title that was taken for a header has left its words with the columns that have no use.
    idle = [c for c in table.columns[:100] if c is clock or not c.count or runs_one_way(c)]
    labels = (f"{c.name}\n{c.unit or ''}" for c in (signal, *idle) if c.name != AORTIC_PRESSURE)
    return _factor(signal, source.quantity, "unit", "\n".join([*labels, table.text]), table, source)


def _factor(
    column: Column, quantity: str, key: str, text: str, table: Table, source: Source
) -> float | None:
    remedy = f"If the values are in one of those, set {source.key(key)}."
    if key == "unit":
        remedy += " If not, set it and also scale, to the factor that converts them."
    unit = column.unit or _declared_unit(column, quantity, table)
    where = f"In {source.file.name}, {column}"
    scale = settle_unit(quantity, unit, getattr(source, key), where, remedy)
    if scale is None and (unit := mentioned_unit(text, quantity)):
        known = f"The known ones are {', '.join(UNITS[quantity])}."
        raise InputError(
            f"{source.file.name} mentions {unit}, but does not say that {column} is in that unit. "
            + (f"Set {source.key(key)}." if measures(unit, quantity) else f"{known} {remedy}")
        )
    return scale


def _declared_unit(column: Column, quantity: str, table: Table) -> str | None:
    """Return the unit that a fact such as `Units: kPa` or `flow_unit = 'l/min'` gives a column."""
    if quantity == "volume" and measures(last := re.split("[ _]", column.name)[-1], quantity):
        return last
    own, general = [], []
    for key, values in table.facts:
        units = [u.strip("()[]'\" ") for value in values for u in re.split("[,;]", value)]
        units = [unit for unit in units if not is_missing(unit)]
        subject = re.sub(r"(?i)[ _]*units?[ _]*", "", key)
        if UNIT_KEY.fullmatch(plain_key(key)):
            general += units
        elif words_of(key) & {"unit", "units"} and (
            plain_key(subject) == plain_key(column.name)
            or (named_quantity(subject) == quantity and subject.isalpha())
        ):
            own += units
    fitting = [unit for unit in general if suggests(unit, quantity)]
    unknown = [unit for unit in general if not any(suggests(unit, kind) for kind in UNITS)]
    units = own or fitting or (unknown if quantity != "time" else [])
    return " and ".join(dict.fromkeys(units)) or None
