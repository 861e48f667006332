"""A study's candidates: measurements that could be made, and the noise that they would have."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.haemodynamics.circulation import ARTERIES, CHAMBERS
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.quantities import WHOLE_BEAT_QUANTITIES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.problems.noise.harmonics import MAX_HARMONICS, fourier_basis
from emuinfer.study.keys.schema import CandidateTable, MeasurementTable
from emuinfer.study.observations.measurements import Measurement, place_measurement

# Of a waveform's range. The models miss the pressures of mice and of people by about this much.
_USUAL_ERROR = 0.05


def as_measurements(
    tables: Sequence[CandidateTable], network: Network, periods: Mapping[str | None, float]
) -> tuple[Measurement, ...]:
    """Turn candidates into measurements whose values are zero, at even times over the beat.

    `periods` has that of each state, and under None that of the listed one.
    """
    candidates: dict[str, Measurement] = {}
    for table in tables:
        words = table.state, table.statistic, table.quantity, table.vessel
        name = table.name or "_".join(str(word) for word in words if word is not None)
        if name in candidates:
            raise InputError(f"Two candidates are named '{name}'. Give each its own name.")
        if table.state not in periods:
            states = [state for state in periods if state]
            hint = did_you_mean(str(table.state), states) if len(periods) > 1 else ""
            raise InputError(
                f"Candidate '{name}' is of the unknown state '{table.state}'. Define it under "
                f"[states.{table.state}]. {hint}".strip()
            )
        keys = MeasurementTable(
            **{key: value for key, value in table.stated().items() if key != "samples"}
        )
        waveform = _blank_waveform(name, table, periods[table.state])
        candidates[name] = place_measurement(name, keys, network, waveform, "candidate")
    return tuple(candidates.values())


def default_candidates(network: Network, period: float) -> tuple[Measurement, ...]:
    """Propose a pressure and a flow at each landmark; or, with none, halfway along each vessel.

    A closed circulation adds what a catheter or a scan can reach.
    """
    sites: list[dict[str, Any]]
    if network.landmarks:
        sites = [{"vessel": landmark} for landmark in network.landmarks]
    else:
        sites = [{"vessel": vessel.name, "position": 0.5} for vessel in network.vessels]
    tables = [
        CandidateTable.model_validate({"quantity": quantity, **site})
        for site in sites
        for quantity in ("pressure", "flow")
    ]
    if network.parts:
        tables += [CandidateTable(quantity="pressure", vessel=part) for part in CHAMBERS + ARTERIES]
        tables += [CandidateTable(quantity="volume", vessel=part) for part in CHAMBERS]
    return as_measurements(tables, network, {None: period})


def candidate_sd(candidate: Measurement, outputs: Floats) -> float:
    """Return a candidate's stated sd, or else the usual one for these rows of its waveform."""
    if candidate.keys.sd:
        return candidate.keys.sd
    size = np.median(np.ptp(outputs, axis=1))
    if size == 0:  # a steady waveform
        size = np.median(np.abs(outputs))
    return float(_USUAL_ERROR * size) or 1.0


def whitened_harmonics(outputs: Floats) -> Floats:
    """Map rows of even samples so that a smooth error of unit sd is white, and of unit sd.

    This is the fit's own likelihood for correlated noise, in which more samples add nothing.
    """
    from emuinfer.problems.noise.spectral import expected_variances  # loads numba

    count = outputs.shape[1]
    basis = fourier_basis(np.arange(count) / count, min(MAX_HARMONICS, (count - 1) // 2))
    return outputs @ basis / count / np.sqrt(expected_variances(basis.shape[1]))


def _blank_waveform(name: str, table: CandidateTable, period: float) -> Waveform | None:
    """Return zeros at the times at which a candidate is sampled, or None for a single value."""
    if table.statistic or table.quantity in WHOLE_BEAT_QUANTITIES:
        if table.sd is None or "samples" in table.model_fields_set:
            raise InputError(f"Candidate '{name}' is a single value. Give its sd, and no samples.")
        return None
    times = np.arange(table.samples) * period / table.samples
    if isinstance(table.shift, float):
        times += table.shift
    return Waveform(times, 0 * times, period)
