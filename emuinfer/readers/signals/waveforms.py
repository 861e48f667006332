"""From recordings to one beat of inflow and one of pressure, on a common period and clock."""

from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_BEAT_SAMPLES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.readers.signals.beats import average_beats, find_onsets, repeat_period
from emuinfer.readers.signals.recording import Recording

_PLAUSIBLE_PERIODS = (0.02, 10.0)  # s
_PERIOD_TOLERANCE = 0.01
_RATE_TOLERANCE = 0.05  # of a heart rate that was estimated from many beats
_MAX_SCATTER = 0.6  # of the beats about their average, in the signal's standard deviations
_MAX_INFLOW_GAP = 0.05  # of the period


@dataclass(frozen=True, eq=False)
class _Beat:
    """One beat on its file's own clock, or on one that counts samples."""

    recording: Recording
    times: Floats  # from the start of the beat
    values: Floats  # NaN in gaps
    length: float
    onsets: Floats  # the times, in the file, that bound the beats it stands for

    @property
    def timed(self) -> bool:
        return self.recording.times is not None

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.times[np.isfinite(self.values)])))

    @property
    def tolerance(self) -> float:
        share = _RATE_TOLERANCE if self.onsets.size > 2 else _PERIOD_TOLERANCE
        return max(share * self.length, 1.5 * self.step)


def one_beat(
    inflow: Recording, pressure: Recording | None, notes: list[str]
) -> tuple[Waveform, Waveform | None]:
    """Return the inflow and the pressure, adding to `notes` whatever was decided on the way."""
    stated = inflow.source.period or (pressure.source.period if pressure else None)
    if pressure and pressure.source.period not in (None, stated):
        raise InputError("The periods under [inflow] and [pressure] disagree. Keep one of them.")
    beats = [_reduce(inflow, stated, None, notes)]
    if pressure:
        beats.append(_reduce(pressure, stated, beats[0], notes))
    period = _common_period(beats, stated)
    waveforms = [_waveform(beat, period, beats[0], notes) for beat in beats]
    return waveforms[0], waveforms[1] if pressure else None


def _reduce(
    recording: Recording, stated: float | None, inflow: _Beat | None, notes: list[str]
) -> _Beat:
    timed, name = recording.times is not None, recording.source.section
    clock = np.arange(float(recording.values.size)) if recording.times is None else recording.times
    known = np.isfinite(recording.values)
    times, values = clock[known], recording.values[known]
    if timed and stated and abs(np.ptp(clock) / stated - 1) < _PERIOD_TOLERANCE:
        return _single(recording, clock)  # the study says that the whole file is the cycle
    length = repeat_period(times, values)
    if length is None and timed and stated and 1.5 * stated < np.ptp(clock) < 100 * stated:
        length = stated
    if length is None:
        return _single(recording, clock)
    onsets = find_onsets(times, values, length)
    if timed and inflow and inflow.timed and _overlap(inflow.onsets, times):
        slack = float(np.median(np.diff(times)))
        shared = inflow.onsets[
            (inflow.onsets >= times[0] - slack) & (inflow.onsets <= times[-1] + slack)
        ]
        if shared.size > 2 and abs(length / inflow.length - 1) < _RATE_TOLERANCE:
            onsets = shared
    mean, scatter = average_beats(times, values, onsets)
    if scatter > _MAX_SCATTER * values.std():
        raise InputError(
            f"Cut into beats of {length:g} {'s' if timed else 'samples'}, the {name} does not "
            f"repeat. Check {recording.source.key('period')}, or export a steady stretch."
        )
    notes.append(
        f"The {name} recording holds {onsets.size - 1} whole beats, which were averaged; "
        f"they scatter by {scatter / np.ptp(values):.1%} of its range."
    )
    length = float(np.diff(onsets).mean())
    return _Beat(recording, np.arange(mean.size) * length / mean.size, mean, length, onsets)


def _single(recording: Recording, clock: Floats) -> _Beat:
    source, values = recording.source, recording.values
    known = values[np.isfinite(values)]
    mismatch = abs(values[-1] - values[0])
    if (
        source.endpoint is None
        and mismatch > 0.25 * np.ptp(known) + 2 * np.abs(np.diff(known)).max()
    ):
        raise InputError(
            f"The {source.section} ends at {values[-1]:g} but starts at {values[0]:g}, so it is "
            "not one whole beat. Export whole beats or, if it is one, set "
            f"{source.key('endpoint = false')}."
        )
    closed = mismatch <= 1e-6 * np.ptp(known) if source.endpoint is None else source.endpoint
    length = float(np.ptp(clock) + (0.0 if closed else np.median(np.diff(clock))))
    return _Beat(recording, clock - clock[0], values, length, clock[0] + np.array([0.0, length]))


def _common_period(beats: list[_Beat], stated: float | None) -> float:
    timed = [beat for beat in beats if beat.timed]
    for beat in timed:
        recording = beat.recording
        plausible = _PLAUSIBLE_PERIODS[0] <= beat.length <= _PLAUSIBLE_PERIODS[1]
        if not plausible and not recording.time_unit_stated:
            raise InputError(
                f"Read in seconds, a beat of the {recording.source.section} lasts {beat.length:g} "
                f's. Set {recording.source.key("time_unit")}, for example to "ms".'
            )
    if stated is None and not timed:
        raise InputError(
            "No file has a time column, so the period is unknown. Set period, in seconds, under "
            "[inflow]; or set time_unit there, if a column that counts 0, 1, 2 is the time."
        )
    period = stated or timed[0].length
    if not stated and len(timed) == 2 and 0 < timed[1].length - period <= 1.01 * timed[0].step:
        period = timed[1].length  # an inflow that ends in zeros only seemed to repeat its start
    for beat in timed:
        if abs(beat.length - period) > max(beat.tolerance, 0 if stated else timed[0].tolerance):
            other = "period in the study is" if stated else "inflow's lasts"
            raise InputError(
                f"The periods disagree: a beat of the {beat.recording.source.section} lasts "
                f"{beat.length:g} s, and the {other} {period:g} s. Correct the period or "
                f"{beat.recording.source.key('time_unit')}, or export matching beats."
            )
    return float(period)


def _waveform(beat: _Beat, period: float, inflow: _Beat, notes: list[str]) -> Waveform:
    name = beat.recording.source.section
    trust_clock = (
        beat.timed and beat.onsets.size == 2 and 0 <= period - beat.times[-1] <= 1.5 * beat.step
    )
    times = beat.times if trust_clock else beat.times * (period / beat.length)
    known = np.isfinite(beat.values)
    waveform = Waveform(np.minimum(times[known], period), beat.values[known], period)
    if waveform.times.size > MAX_BEAT_SAMPLES:
        raise InputError(
            f"A beat of the {name} has {waveform.times.size:,} samples, above the limit of "
            f"{MAX_BEAT_SAMPLES:,}. Export it at a lower rate."
        )
    if missing := int((~known).sum()):
        gap = np.diff(waveform.closed()[0]).max()
        if name == "inflow" and gap > _MAX_INFLOW_GAP * period + beat.step * period / beat.length:
            raise InputError(
                f"The inflow has a gap of {gap / period:.0%} of the beat. It drives the model, so "
                "fill the gap or export another beat."
            )
        fate = "interpolated" if name == "inflow" else "left out of the likelihood"
        notes.append(f"{missing} of {known.size} {name} samples are missing, and are {fate}.")
    return waveform if beat is inflow else _align(waveform, beat, inflow, notes)


def _align(waveform: Waveform, beat: _Beat, inflow: _Beat, notes: list[str]) -> Waveform:
    """Put the pressure on the inflow's clock, if their files share one."""
    start = beat.onsets[0]
    if (
        not (beat.timed and inflow.timed)
        or np.abs(inflow.onsets - start).min() < 1e-6 * beat.length
    ):
        return waveform
    if not _overlap(inflow.onsets, beat.onsets):
        notes.append(
            "The times of the inflow and of the pressure do not overlap, so both are taken to "
            "start at the same point of the beat. If they do not, set shift under [pressure]."
        )
        return waveform
    offset = float(start - inflow.onsets[np.abs(inflow.onsets - start).argmin()])
    notes.append(
        f"On the files' common clock the pressure starts {offset:+g} s from the inflow, and that "
        "is kept. If the clocks differ, set shift under [pressure]."
    )
    return shifted(waveform, offset)


def shifted(waveform: Waveform, seconds: float) -> Waveform:
    """Move a waveform later round its cycle. An end that repeats the start is dropped."""
    times, values = waveform.closed()
    moved = (times[:-1] + seconds) % waveform.period
    order = np.argsort(moved)
    return replace(waveform, times=moved[order], values=values[:-1][order])


def _overlap(first: Floats, second: Floats) -> bool:
    shared = min(first[-1], second[-1]) - max(first[0], second[0])
    return bool(shared > 0.5 * min(np.ptp(first), np.ptp(second)))
