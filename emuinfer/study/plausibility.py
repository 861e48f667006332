"""Magnitudes and signs that suggest a file was not read as its author meant."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Vessel
from emuinfer.haemodynamics.physics import OF_HEART, OF_WHOLE_BEAT, QUANTITIES
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import split_by_outlet_radius
from emuinfer.readers.signals.source import Recording
from emuinfer.study.measurements import Measurement

_USUAL_VELOCITY = (2.0, 150.0)  # cm/s, mean, in the first vessel; much the same in all mammals
_POSSIBLE_VELOCITY = (0.3, 400.0)
_ARTERIAL_PRESSURE = (5.0, 300.0)  # mmHg, mean
_FAST_OUTLET = 50.0  # cm/s, mean; in systole that nears the pulse wave's speed in a lung
_BALANCE = 0.05  # of a mean flow, by which those below it may differ
_BEAT_POINTS = 256
_EXCESS = 3.0  # times the share that an outlet's size suggests
_USUAL_SPEED, _OTHER_UNIT = 8.0, 8.0  # m/s; and the factor that no disease explains
_JET = (200.0, 5.0)  # cm/s, and the mmHg that it loses; a clinic calls that a gradient


def is_too_slow(inflow: Waveform, vessel: Vessel) -> bool:
    """Tell whether an inflow is far too small for its vessel."""
    return abs(_inlet_velocity(inflow, vessel)) < _POSSIBLE_VELOCITY[0]


def check_inflow(
    inflow: Waveform, vessel: Vessel, recording: Recording, is_alone: bool
) -> list[str]:
    """Refuse or note an inflow that does not suit its vessel. One of several may run backwards."""
    mean, source = inflow.mean(), recording.source
    backwards = (
        f"The mean {source.name} is {mean:g} ml/s. If the file counts inflow as negative, "
        f"set {source.key('scale = -1')}."
    )
    if mean <= 0:
        if is_alone:
            raise InputError(backwards)
        return [backwards]
    velocity = _inlet_velocity(inflow, vessel)
    if _USUAL_VELOCITY[0] <= velocity <= _USUAL_VELOCITY[1]:
        return []
    cause = (
        f"A mean {source.name} of {mean:.3g} ml/s through a radius of {vessel.radius:g} cm is a "
        f"velocity of {velocity:.3g} cm/s, which suggests other units."
    )
    if recording.unit_stated or _POSSIBLE_VELOCITY[0] <= velocity <= _POSSIBLE_VELOCITY[1]:
        return [f"{cause} Check {source.key('unit')} and under [network]."]
    units = (
        '"ml/min", "l/min", "m3/s", or "ml/s"' if source.quantity == "flow" else '"m/s", or "cm/s"'
    )
    raise InputError(
        f"{cause} Set {source.key('unit')} ({units} if that is right), "
        'or under [network] ("mm", "m").'
    )


def check_level(mean: float, recording: Recording) -> list[str]:
    """Refuse or note a mean pressure that suggests other units."""
    source = recording.source
    if mean <= 0:
        raise InputError(
            f"The mean {source.name} is {mean:g} mmHg, and must be positive. Check the zero of the "
            f"recording, and {source.key('column')}."
        )
    if _ARTERIAL_PRESSURE[0] <= mean <= _ARTERIAL_PRESSURE[1]:
        return []
    if recording.unit_stated:
        return [
            f"The mean {source.name} is {mean:.3g} mmHg, which few arteries have. Check its unit."
        ]
    raise InputError(
        f"The mean {source.name} is {mean:g}, which suggests other units than mmHg. Set "
        f'{source.key("unit")}: "kPa", "Pa", "dyn/cm2", or "mmHg" if that is right.'
    )


def check_pressure(
    measurement: Measurement, inlets: Sequence[InletCondition], recording: Recording
) -> list[str]:
    """Refuse a pressure in other units, and note one that seems out of step with the inflow."""
    pressure, source, inflow = measurement.waveform, recording.source, inlets[0].waveform
    if pressure is None or (mean := measurement.mean()) is None:
        return []
    is_given = len(inlets) == 1 and not (
        inlets[0].holds_pressure or isinstance(inlets[0], Ventricle)
    )
    if (notes := check_level(mean, recording)) or not is_given:
        return notes
    lag = np.angle(_fundamental(inflow) / (_fundamental(pressure) + 1e-300)) / (2 * np.pi)
    # A load of resistance and compliance lags by up to a quarter, and a wave takes time to travel.
    if -0.05 <= lag <= (0.5 if measurement.site[0] else 0.35) or isinstance(
        measurement.keys.shift, str
    ):
        return []
    remedy = f"If the recordings start at different points of the beat, set {source.key('shift')}."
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
    vessel, quantity = model.network.vessels[measurement.site[0]], measurement.quantity
    if quantity in OF_HEART:
        return []
    if quantity in OF_WHOLE_BEAT:
        return _check_whole_beat(measurement, model)
    if not measurement.keys.calibrated:
        return []
    waveform, area = measurement.waveform, np.pi * vessel.radius**2
    flow = _peak_flows(model)[measurement.site[0]]
    expected, allowed = {
        "pressure": (model.steady.pressure / MMHG, 2.5),
        "flow": (flow, 15.0),
        "velocity": (flow / area, 15.0),
        "area": (area, 10.0),
        "diameter": (2 * vessel.radius, 4.0),
    }[quantity]
    if quantity in ("flow", "velocity") and not _divides_by_loads(model):
        return []
    if quantity == "pressure":
        found = measurement.mean() or expected
    elif waveform and not measurement.keys.offset:
        found = np.abs(waveform.values).max()
    else:
        is_size = quantity in ("area", "diameter") and not measurement.keys.offset
        found = (measurement.keys.value or 0.0) if is_size else expected
    if 1 / allowed < found / expected < allowed:
        return []
    unit = QUANTITIES[quantity]
    cause = (
        f"The network's sizes and loads suggest about {expected:.3g} {unit} for "
        f"'{measurement.name}', but {found:.3g} was measured."
    )
    if quantity == "pressure" or recording is None or recording.unit_stated:
        return [f"{cause} Check the units of both."]
    raise InputError(f'{cause} Set {recording.source.key("unit")}; to "{unit}", if that is right.')


def _check_whole_beat(measurement: Measurement, model: FlowModel) -> list[str]:
    flow, value = abs(model.steady.flows[measurement.site[0]]), measurement.keys.value or 0.0
    expected = {"l/min": 0.06 * flow, "ml": model.period * flow, "m/s": _USUAL_SPEED}
    if not 1 / _OTHER_UNIT < value / (expected[measurement.unit] + 1e-300) < _OTHER_UNIT:
        raise InputError(
            f"Measurement '{measurement.name}' is {value:g}, where about "
            f"{expected[measurement.unit]:.2g} is expected. Give it in {measurement.unit}."
        )
    return []


def check_flow_balance(measurements: Sequence[Measurement], model: FlowModel) -> list[str]:
    """Note measured mean flows that cannot add up to the one upstream of them."""
    network, notes = model.network, []
    flows: dict[int, list[tuple[str, float, float]]] = defaultdict(list)  # name, mean and its sd
    for each in sorted(measurements, key=lambda each: each.site):
        flows[each.site[0]] += _mean_flows(each, measurements)
    flows = defaultdict(list, {vessel: own for vessel, own in flows.items() if own})
    if network.has_loops:
        return []
    if not model.inlets[0].holds_pressure and model.heart is None:
        flows[0].insert(0, ("the inflow", model.inflow.mean(), 0.0))
    for vessel in sorted(flows):
        below, complete, waiting = [], True, list(network.daughters[vessel])
        for other in waiting:
            if other in flows:
                below.append(flows[other][0])
            else:
                complete &= bool(network.daughters[other])
                waiting += network.daughters[other]
        pairs = [(first, [second], True) for first, second in pairwise(flows[vessel])]
        for (name, mean, sd), parts, whole in [*pairs, (flows[vessel][-1], below, complete)]:
            names, means, sds = zip(*parts, strict=True) if parts else ((), (), ())
            slack = _BALANCE * abs(mean) + 2 * math.hypot(sd, *sds)
            if parts and (sum(means) > mean + slack or (whole and sum(means) < mean - slack)):
                notes.append(
                    f"The mean flows cannot add up: {name} has {mean:.4g} ml/s, and "
                    f"{' with '.join(names)} below it {sum(means):.4g} ml/s. No parameter can fit "
                    "both; check their calibration, or infer an offset."
                )
    return notes


def check_jets(model: FlowModel, narrowed: Collection[str]) -> list[str]:
    """Note a thin vessel whose jet loses pressure in life, as it does in no open vessel's model."""
    network, found = model.network, []
    listed = {own.vessel for own in model.stenoses}
    for index, (vessel, flow) in enumerate(zip(network.vessels, _peak_flows(model), strict=True)):
        beyond = sum(network.vessels[own].radius ** 2 for own in network.daughters[index])
        throat = min(vessel.radius, vessel.outlet_radius) ** 2
        opening, speed = max(beyond, vessel.outlet_radius**2), flow / (np.pi * throat)
        loss = 0.5 * model.physics.density * (speed * (1 - throat / opening)) ** 2 / MMHG
        if speed > _JET[0] and loss > _JET[1] and not (vessel.name in narrowed or index in listed):
            found.append((loss, speed, 1 - throat / opening, vessel.name))
    return [
        f"Vessel '{name}' carries a jet of {speed / 100:.2g} m/s into a wider one. By Borda and "
        f"Carnot that loses {loss:.0f} mmHg at its peak, but a thin vessel loses only its "
        "friction. List it at its open radius, and add a [[stenosis]] with severity = "
        f"{severity:.2f}."
        for loss, speed, severity, name in sorted(found, reverse=True)[:3]
    ]


def overdriven_outlet(model: FlowModel) -> str:
    """Name the outlet whose load draws far more flow than its size allows, if there is one."""
    network = model.network
    outlets = [network.vessels[index] for index in network.outlets]
    shares = model.flow_shares()[network.outlets]
    radii = np.array([vessel.outlet_radius for vessel in outlets])
    velocities = shares * model.steady.total / (np.pi * radii**2)
    suspect = (velocities > _FAST_OUTLET) & (shares > _EXCESS * split_by_outlet_radius(network))
    if not suspect.any():
        return ""
    worst = int((velocities * suspect).argmax())
    others = f" So do {suspect.sum() - 1} more." if suspect.sum() > 1 else ""
    remedy = (
        "Check its radius and its resistances."
        if outlets[worst].windkessel
        else 'Set split = "outlet-radius" under [windkessel], to share the flow by size.'
    )
    return (
        f"Outlet '{outlets[worst].name}' draws more than its radius of {radii[worst]:.3g} cm "
        f"allows: {shares[worst]:.1%} of the inflow, at a mean of {velocities[worst] / 100:.3g} "
        f"m/s.{others} {remedy}"
    )


def _mean_flows(own: Measurement, others: Sequence[Measurement]) -> list[tuple[str, float, float]]:
    """Return the name, mean and sd of the flow that a measurement gives, if it gives one.

    A velocity gives one together with an area or a diameter at its site.
    """
    mean, error = own.mean(), (own.keys.sd or 0) / own.size**0.5
    if mean is None or own.quantity not in ("flow", "velocity"):
        return []
    if own.quantity == "flow":
        return [(f"'{own.name}'", mean, error)]
    for other in others:
        if other.site == own.site and other.quantity in ("area", "diameter") and other.mean():
            velocity, size = _over_beat(own), _over_beat(other)
            area = size if other.quantity == "area" else np.pi * size**2 / 4
            name = f"'{own.name}' times the area from '{other.name}'"
            return [(name, float(np.mean(velocity * area)), error * float(np.mean(area)))]
    return []


def _over_beat(measurement: Measurement) -> Floats:
    """Return values at even times, for one whose mean is known."""
    if (beat := measurement.waveform) is None:
        return np.array([measurement.mean()])
    times = np.linspace(0, beat.period, _BEAT_POINTS, endpoint=False)
    return beat.at(times) - float(measurement.keys.offset)


def _peak_flows(model: FlowModel) -> Floats:
    """Scale the steady flows by the peak of the given flows over their mean."""
    given = [own.waveform for own in model.inlets if not own.holds_pressure]
    peak, mean = sum(np.abs(own.values).max() for own in given), sum(own.mean() for own in given)
    return np.abs(model.steady.flows) * (peak / mean if mean > 0 else 1.0)


def _divides_by_loads(model: FlowModel) -> bool:
    """Else a vessel's flow may be anything down to none."""
    is_held = any(own.holds_pressure for own in model.inlets) or not model.total_resistance()
    return not (model.network.has_loops or is_held)


def _inlet_velocity(inflow: Waveform, vessel: Vessel) -> float:
    return inflow.mean() / (np.pi * vessel.radius**2)


def _fundamental(waveform: Waveform) -> complex:
    times, values = waveform.closed()
    wave = np.exp(-2j * np.pi * times / waveform.period)
    return complex(np.trapezoid((values - waveform.mean()) * wave, times))
