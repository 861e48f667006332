"""A study's candidates: measurements that could be made, and the noise that they would have."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, suggest
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import OF_WHOLE_BEAT
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.problems.noise.harmonics import HARMONICS, fourier_basis
from emuinfer.study.measurements import Measurement, placed
from emuinfer.study.schema import CandidateTable, MeasurementTable

# Of a waveform's range. The models miss the pressures of mice and of people by about this much.
USUAL_ERROR = 0.05


def as_measurements(
    tables: Sequence[CandidateTable], network: Network, periods: Mapping[str | None, float]
) -> tuple[Measurement, ...]:
    """Return each with even times over the beat of its state, and with values of zero."""
    found: dict[str, Measurement] = {}
    for table in tables:
        words = table.state, table.statistic, table.quantity, table.vessel
        name = table.name or "_".join(str(word) for word in words if word is not None)
        if name in found:
            raise InputError(f"Two candidates are named '{name}'. Give each its own name.")
        if table.state not in periods:
            hint = suggest(str(table.state), [*filter(None, periods)]) * (len(periods) > 1)
            raise InputError(
                f"Candidate '{name}' is of the unknown state '{table.state}'. Define it under "
                f"[states.{table.state}]. {hint}".strip()
            )
        is_single = bool(table.statistic) or table.quantity in OF_WHOLE_BEAT
        if is_single and (table.sd is None or "samples" in table.model_fields_set):
            raise InputError(f"Candidate '{name}' is a single value. Give its sd, and no samples.")
        stated = {key: value for key, value in table.stated().items() if key != "samples"}
        keys, period = MeasurementTable(**stated), periods[table.state]
        times = np.arange(table.samples) * period / table.samples
        times += keys.shift if isinstance(keys.shift, float) else 0.0
        waveform = None if is_single else Waveform(times, 0 * times, period)
        found[name] = placed(name, keys, network, waveform, "candidate")
    return tuple(found.values())


def in_every_vessel(network: Network, period: float) -> tuple[Measurement, ...]:
    """Return a pressure and a flow at each landmark; or, with none, halfway along each vessel."""
    sites: list[dict[str, Any]] = [{"vessel": name} for name in network.landmarks]
    tables = [
        CandidateTable.model_validate({"quantity": quantity, **site})
        for site in sites or [{"vessel": own.name, "position": 0.5} for own in network.vessels]
        for quantity in ("pressure", "flow")
    ]
    return as_measurements(tables, network, {None: period})


def sd_of(candidate: Measurement, outputs: Floats) -> float:
    """Return its sd, or else the usual one for these rows of its waveform."""
    size = np.median(np.ptp(outputs, axis=1)) or np.median(np.abs(outputs))
    return candidate.keys.sd or float(USUAL_ERROR * size) or 1.0


def as_harmonics(outputs: Floats) -> Floats:
    """Map rows of even samples so that a smooth error of unit sd is white, and of unit sd.

    This is the fit's own likelihood for correlated noise, in which more samples add nothing.
    """
    from emuinfer.problems.noise.spectral import expected_variances  # loads numba

    count = outputs.shape[1]
    basis = fourier_basis(np.arange(count) / count, min(HARMONICS[1], (count - 1) // 2))
    return outputs @ basis / count / np.sqrt(expected_variances(basis.shape[1]))
