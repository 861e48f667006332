"""Checks for magnitudes and signs which suggest that a file was not read as its author meant.

A check refuses what is impossible in the unit that was assumed, and returns notes on what is only
unusual. The thresholds are judgements, unless a comment gives a source. Tighter ones would trouble
users with real disease, and looser ones would let a mistaken unit through.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.lumped.arrangement import Arrangement
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.haemodynamics.quantities import HEART_QUANTITIES, WHOLE_BEAT_QUANTITIES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import split_by_outlet_radius
from emuinfer.readers.signals.source import Recording
from emuinfer.study.keys.units import LITRES_A_MINUTE, UNITS
from emuinfer.study.observations.measurements import Measurement

_USUAL_VELOCITY = (2.0, 150.0)  # cm/s, mean, in the first vessel; much the same in all mammals
POSSIBLE_VELOCITY = (0.3, 400.0)  # the same, in any disease
_ARTERIAL_PRESSURE = (5.0, 300.0)  # mmHg, mean

# Shares of the beat by which a pressure may follow the inflow. A load of resistance and compliance
# lags by up to a quarter, and a wave takes time to travel.
_LEAST_LAG, _MAX_LAG_IN_FIRST_VESSEL, _MAX_LAG = -0.05, 0.35, 0.5

# Factors by which a measurement may differ from what the listed model suggests.
_ALLOWED_RATIO = {"pressure": 2.5, "flow": 15.0, "velocity": 15.0, "area": 10.0, "diameter": 4.0}
_ALLOWED_RATIO_OF_WHOLE_BEAT = 8.0  # which no disease explains
_USUAL_WAVE_SPEED = 8.0  # m/s
_EJECTING_SHARE = 0.35  # of a beat

_BALANCE_TOLERANCE = 0.05  # of a mean flow, by which those below it may differ, besides two sds
_BEAT_POINTS = 256  # over which the product of a velocity and an area is averaged

_FAST_OUTLET = 50.0  # cm/s, mean; in systole that nears the pulse wave's speed in a lung
_EXCESS_SHARE = 3.0  # times the share of the flow that an outlet's size suggests
_JET_SPEED, _JET_LOSS = 200.0, 5.0  # cm/s, and the mmHg that it loses; a clinic's "gradient"
_MAX_JETS_NOTED = 3


class _MeanFlow(NamedTuple):
    """A measured or given mean flow, in ml/s."""

    label: str
    mean: float
    sd: float


class _Jet(NamedTuple):
    """The peak flow from a thin vessel into wider ones."""

    loss: float  # mmHg
    speed: float  # cm/s
    severity: float  # of the stenosis that would have this throat
    vessel: str


def is_too_slow(inflow: Waveform, vessel: Vessel) -> bool:
    """Tell whether an inflow is far too small for its vessel."""
    return abs(_mean_velocity(inflow, vessel)) < POSSIBLE_VELOCITY[0]


def check_inflow(
    inflow: Waveform, vessel: Vessel, recording: Recording, is_only_inlet: bool
) -> list[str]:
    """Refuse or note an inflow that does not suit its vessel. One of several may run backwards."""
    mean, source = inflow.mean(), recording.source
    if mean <= 0:
        backwards = (
            f"The mean {source.name} is {mean:g} ml/s. If the file counts inflow as negative, "
            f"set {source.describe_key('scale = -1')}."
        )
        if is_only_inlet:
            raise InputError(backwards)
        return [backwards]
    velocity = _mean_velocity(inflow, vessel)
    if _USUAL_VELOCITY[0] <= velocity <= _USUAL_VELOCITY[1]:
        return []
    cause = (
        f"A mean {source.name} of {mean:.3g} ml/s through a radius of {vessel.radius:g} cm is a "
        f"velocity of {velocity:.3g} cm/s, which suggests other units."
    )
    if recording.unit_stated or POSSIBLE_VELOCITY[0] <= velocity <= POSSIBLE_VELOCITY[1]:
        return [f"{cause} Check {source.describe_key('unit')} and under [network]."]
    units = (
        '"ml/min", "l/min", "m3/s", or "ml/s"' if source.quantity == "flow" else '"m/s", or "cm/s"'
    )
    raise InputError(
        f"{cause} Set {source.describe_key('unit')} ({units} if that is right), "
        'or under [network] ("mm", "m").'
    )


def check_level(mean: float, recording: Recording) -> list[str]:
    """Refuse or note a mean pressure that suggests other units."""
    source = recording.source
    if mean <= 0:
        raise InputError(
            f"The mean {source.name} is {mean:g} mmHg, and must be positive. Check the zero of the "
            f"recording, and {source.describe_key('column')}."
        )
    if _ARTERIAL_PRESSURE[0] <= mean <= _ARTERIAL_PRESSURE[1]:
        return []
    if recording.unit_stated:
        return [
            f"The mean {source.name} is {mean:.3g} mmHg, which few arteries have. Check its unit."
        ]
    raise InputError(
        f"The mean {source.name} is {mean:g}, which suggests other units than mmHg. Set "
        f'{source.describe_key("unit")}: "kPa", "Pa", "dyn/cm2", or "mmHg" if that is right.'
    )


def check_pressure(
    measurement: Measurement, inlets: Sequence[InletCondition], recording: Recording
) -> list[str]:
    """Refuse a pressure in other units, and note one that seems out of step with the inflow."""
    pressure, mean, source = measurement.waveform, measurement.mean(), recording.source
    if pressure is None or mean is None:
        return []
    if notes := check_level(mean, recording):
        return notes
    inlet = inlets[0]
    has_one_given_flow = len(inlets) == 1 and not (
        inlet.holds_pressure or isinstance(inlet, Arrangement)
    )
    if not has_one_given_flow or isinstance(measurement.keys.shift, str):
        return []

    lag = np.angle(_fundamental(inlet.waveform) / (_fundamental(pressure) + 1e-300)) / (2 * np.pi)
    max_lag = _MAX_LAG_IN_FIRST_VESSEL if measurement.site[0] == 0 else _MAX_LAG
    if _LEAST_LAG <= lag <= max_lag:
        return []
    shift_key = source.describe_key("shift")
    remedy = f"If the recordings start at different points of the beat, set {shift_key}."
    if measurement.shares_clock:
        remedy = "Both are on one clock, so check the site and the sign of each."
    return [
        f"The {source.name} follows the inflow by {lag % 1:.0%} of a beat, which arteries rarely "
        f"do. {remedy}"
    ]


def check_size(
    measurement: Measurement, model: FlowModel, recording: Recording | None
) -> list[str]:
    """Refuse or note a measurement that is many times what the listed model suggests there."""
    quantity = measurement.quantity
    if quantity in HEART_QUANTITIES:
        return []
    if quantity in WHOLE_BEAT_QUANTITIES:
        _check_whole_beat(measurement, model)
        return []
    if not measurement.keys.calibrated:
        return []
    expected, measured = _expected_size(measurement, model), _measured_size(measurement)
    if expected is None or measured is None:
        return []
    if 1 / _ALLOWED_RATIO[quantity] < measured / expected < _ALLOWED_RATIO[quantity]:
        return []
    unit = UNITS[quantity]
    cause = (
        f"The network's sizes and loads suggest about {expected:.3g} {unit} for "
        f"'{measurement.name}', but {measured:.3g} was measured."
    )
    if quantity == "pressure" or recording is None or recording.unit_stated:
        return [f"{cause} Check the units of both."]
    raise InputError(
        f'{cause} Set {recording.source.describe_key("unit")}; to "{unit}", if that is right.'
    )


def check_flow_balance(measurements: Sequence[Measurement], model: FlowModel) -> list[str]:
    """Note measured mean flows that cannot add up to the one upstream of them."""
    network = model.network
    if network.has_loops:
        return []
    flows: dict[int, list[_MeanFlow]] = {}  # in each vessel, from its inlet to its outlet
    if not model.inlets[0].holds_pressure and model.heart_index is None:
        flows[0] = [_MeanFlow("the inflow", model.inflow.mean(), 0.0)]
    for measurement in sorted(measurements, key=lambda measurement: measurement.site):
        if flow := _mean_flow(measurement, measurements):
            flows.setdefault(measurement.site[0], []).append(flow)

    notes = []
    for vessel in sorted(flows):
        for upstream, downstream in pairwise(flows[vessel]):
            notes += _check_sum(upstream, [downstream], is_complete=True)
        below, is_complete = _nearest_flows_below(vessel, flows, network)
        notes += _check_sum(flows[vessel][-1], below, is_complete)
    return notes


def check_jets(model: FlowModel, narrowed: Collection[str]) -> list[str]:
    """Note a thin vessel whose jet loses pressure in life, as it does in no open vessel's model.

    By Borda and Carnot, a jet of speed u that widens from an area a to A loses ρu²(1 − a/A)²/2.
    `narrowed` names the vessels to which the study gives a stenosis, which has that loss.
    """
    network, jets = model.network, []
    with_stenosis = {stenosis.vessel for stenosis in model.stenoses}
    for index, (vessel, flow) in enumerate(zip(network.vessels, _peak_flows(model), strict=True)):
        if vessel.name in narrowed or index in with_stenosis:
            continue
        # These three are areas over π.
        daughters = sum(network.vessels[other].radius ** 2 for other in network.daughters[index])
        throat = min(vessel.radius, vessel.outlet_radius) ** 2
        opening = max(daughters, vessel.outlet_radius**2)
        speed, severity = flow / (np.pi * throat), 1 - throat / opening
        loss = 0.5 * model.physics.density * (speed * severity) ** 2 / MMHG
        if speed > _JET_SPEED and loss > _JET_LOSS:
            jets.append(_Jet(loss, speed, severity, vessel.name))
    return [
        f"Vessel '{jet.vessel}' carries a jet of {jet.speed / 100:.2g} m/s into a wider one. By "
        f"Borda and Carnot that loses {jet.loss:.0f} mmHg at its peak, but a thin vessel loses "
        "only its friction. List it at its open radius, and add a [[stenosis]] with severity = "
        f"{jet.severity:.2f}."
        for jet in sorted(jets, reverse=True)[:_MAX_JETS_NOTED]
    ]


def overdriven_outlet(model: FlowModel) -> str:
    """Name the outlet whose load draws far more flow than its size allows, or return ""."""
    network = model.network
    outlets = [network.vessels[index] for index in network.outlets]
    shares = model.flow_shares()[network.outlets]
    radii = np.array([vessel.outlet_radius for vessel in outlets])
    velocities = shares * model.steady.total / (np.pi * radii**2)
    has_excess = shares > _EXCESS_SHARE * split_by_outlet_radius(network)
    suspect = (velocities > _FAST_OUTLET) & has_excess
    if not suspect.any():
        return ""
    worst = int((velocities * suspect).argmax())
    others = f" So do {suspect.sum() - 1} more." if suspect.sum() > 1 else ""
    if outlets[worst].windkessel:
        remedy = "Check its radius and its resistances."
    else:
        remedy = 'Set split = "outlet-radius" under [windkessel], to share the flow by size.'
    return (
        f"Outlet '{outlets[worst].name}' draws more than its radius of {radii[worst]:.3g} cm "
        f"allows: {shares[worst]:.1%} of the inflow, at a mean of {velocities[worst] / 100:.3g} "
        f"m/s.{others} {remedy}"
    )


def _expected_size(measurement: Measurement, model: FlowModel) -> float | None:
    """Return the mean pressure, peak flow or velocity, or size that the model suggests, if any."""
    index, quantity = measurement.site[0], measurement.quantity
    radius = model.network.vessels[index].radius
    area = np.pi * radius**2
    if quantity == "pressure":
        return model.steady.pressure / MMHG
    if quantity in ("area", "diameter"):
        return area if quantity == "area" else 2 * radius
    if not _loads_divide_flow(model):
        return None
    flow = _peak_flows(model)[index]
    return flow if quantity == "flow" else flow / area


def _measured_size(measurement: Measurement) -> float | None:
    """Return what a measurement has to compare with `_expected_size`, if it has anything."""
    if measurement.quantity == "pressure":
        return measurement.mean() or None
    if measurement.keys.offset:
        return None
    if measurement.waveform:
        return np.abs(measurement.waveform.values).max()
    if measurement.quantity in ("area", "diameter"):
        return measurement.keys.value or 0.0
    return None  # a single flow or velocity may be a minimum, and so near zero


def _check_whole_beat(measurement: Measurement, model: FlowModel) -> None:
    """Refuse a single value of the whole beat, such as the cardiac output, in another unit."""
    flow, value = abs(model.steady.flows[measurement.site[0]]), measurement.keys.value or 0.0
    expected = {
        "cardiac_output": LITRES_A_MINUTE * flow,
        "stroke_volume": model.period * flow,
        "ejection_time": _EJECTING_SHARE * model.period,
        "carotid_femoral_speed": _USUAL_WAVE_SPEED,
    }[measurement.quantity]
    ratio = value / (expected + 1e-300)
    if not 1 / _ALLOWED_RATIO_OF_WHOLE_BEAT < ratio < _ALLOWED_RATIO_OF_WHOLE_BEAT:
        raise InputError(
            f"Measurement '{measurement.name}' is {value:g}, where about {expected:.2g} is "
            f"expected. Give it in {measurement.unit}."
        )


def _nearest_flows_below(
    vessel: int, flows: Mapping[int, list[_MeanFlow]], network: Network
) -> tuple[list[_MeanFlow], bool]:
    """Return the first known flow on each path below a vessel, and whether every path has one."""
    below, is_complete = [], True
    queue = list(network.daughters[vessel])
    while queue:
        descendant = queue.pop(0)
        if descendant in flows:
            below.append(flows[descendant][0])
        elif network.daughters[descendant]:
            queue += network.daughters[descendant]
        else:
            is_complete = False
    return below, is_complete


def _check_sum(upstream: _MeanFlow, parts: list[_MeanFlow], is_complete: bool) -> list[str]:
    """Note parts that exceed the flow upstream, or that fall short of it though none is missing."""
    if not parts:
        return []
    total = sum(part.mean for part in parts)
    sd = math.hypot(upstream.sd, *(part.sd for part in parts))
    slack = _BALANCE_TOLERANCE * abs(upstream.mean) + 2 * sd
    if total > upstream.mean + slack or (is_complete and total < upstream.mean - slack):
        labels = " with ".join(part.label for part in parts)
        return [
            f"The mean flows cannot add up: {upstream.label} has {upstream.mean:.4g} ml/s, and "
            f"{labels} below it {total:.4g} ml/s. No parameter can fit both; check their "
            "calibration, or infer an offset."
        ]
    return []


def _mean_flow(measurement: Measurement, others: Sequence[Measurement]) -> _MeanFlow | None:
    """Return the mean flow that a measurement gives, if it gives one.

    A velocity gives one together with an area or a diameter at its site.
    """
    mean = measurement.mean()
    if mean is None or measurement.quantity not in ("flow", "velocity"):
        return None
    sd = (measurement.keys.sd or 0) / measurement.size**0.5
    if measurement.quantity == "flow":
        return _MeanFlow(f"'{measurement.name}'", mean, sd)
    for other in others:
        is_size = other.quantity in ("area", "diameter")
        if is_size and other.site == measurement.site and other.mean():
            velocity, size = _over_beat(measurement), _over_beat(other)
            area = size if other.quantity == "area" else np.pi * size**2 / 4
            label = f"'{measurement.name}' times the area from '{other.name}'"
            return _MeanFlow(label, float(np.mean(velocity * area)), sd * float(np.mean(area)))
    return None


def _over_beat(measurement: Measurement) -> Floats:
    """Return the values at even times, or else the mean, of a measurement whose mean is known."""
    beat = measurement.waveform
    if beat is None:
        return np.array([measurement.mean()])
    times = np.linspace(0, beat.period, _BEAT_POINTS, endpoint=False)
    return beat.at(times) - float(measurement.keys.offset)


def _peak_flows(model: FlowModel) -> Floats:
    """Estimate each vessel's peak flow: its steady flow times the inflows' peak over mean."""
    inflows = [inlet.waveform for inlet in model.inlets if not inlet.holds_pressure]
    peak = sum(np.abs(inflow.values).max() for inflow in inflows)
    mean = sum(inflow.mean() for inflow in inflows)
    return np.abs(model.steady.flows) * (peak / mean if mean > 0 else 1.0)


def _loads_divide_flow(model: FlowModel) -> bool:
    """Tell whether the loads alone divide the flow. If not, a vessel's may be as little as none."""
    holds_pressure = any(inlet.holds_pressure for inlet in model.inlets)
    return not (model.network.has_loops or holds_pressure) and bool(model.total_resistance())


def _mean_velocity(inflow: Waveform, vessel: Vessel) -> float:
    return inflow.mean() / (np.pi * vessel.radius**2)


def _fundamental(waveform: Waveform) -> complex:
    """Return the Fourier integral of a waveform's first harmonic."""
    times, values = waveform.closed()
    wave = np.exp(-2j * np.pi * times / waveform.period)
    return complex(np.trapezoid((values - waveform.mean()) * wave, times))
