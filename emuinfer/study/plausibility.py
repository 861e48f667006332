"""Magnitudes and signs that suggest a file was not read as its author meant."""

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import MMHG
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import split_by_outlet_radius

_USUAL_VELOCITY = (2.0, 150.0)  # cm/s, mean, in the first vessel; much the same in all mammals
_POSSIBLE_VELOCITY = (0.3, 400.0)
_ARTERIAL_PRESSURE = (5.0, 300.0)  # mmHg, mean
_FAST_OUTLET = 50.0  # cm/s, mean; in systole that nears the pulse wave's speed in a lung
_EXCESS = 3.0  # times the share that an outlet's size suggests


def is_too_slow(inflow: Waveform, network: Network) -> bool:
    """Tell whether the inflow is far too small for the first vessel."""
    return abs(_inlet_velocity(inflow, network)) < _POSSIBLE_VELOCITY[0]


def check_inflow(inflow: Waveform, network: Network, unit_stated: bool) -> list[str]:
    """Refuse or note an inflow that does not suit the first vessel."""
    mean, radius = inflow.mean(), network.vessels[0].radius
    if mean <= 0:
        raise InputError(
            f"The mean inflow is {mean:g} ml/s. If the file counts inflow as negative, "
            "set scale = -1 under [inflow]."
        )
    velocity = _inlet_velocity(inflow, network)
    if _USUAL_VELOCITY[0] <= velocity <= _USUAL_VELOCITY[1]:
        return []
    cause = (
        f"A mean inflow of {mean:.3g} ml/s through a radius of {radius:g} cm is a velocity of "
        f"{velocity:.3g} cm/s, which suggests other units."
    )
    if unit_stated or _POSSIBLE_VELOCITY[0] <= velocity <= _POSSIBLE_VELOCITY[1]:
        return [f"{cause} Check unit under [inflow] and under [network]."]
    raise InputError(
        f'{cause} Set unit under [inflow] ("ml/min", "l/min", "m3/s", or "ml/s" if that is right), '
        'or under [network] ("mm", "m").'
    )


def check_pressure(pressure: Waveform, inflow: Waveform, unit_stated: bool) -> list[str]:
    """Refuse a pressure in other units, and note one that seems out of step with the inflow."""
    mean = pressure.mean()
    if mean <= 0:
        raise InputError(
            f"The mean pressure is {mean:g} mmHg, and must be positive. Check the zero of the "
            "recording, and column under [pressure]."
        )
    if not _ARTERIAL_PRESSURE[0] <= mean <= _ARTERIAL_PRESSURE[1]:
        if unit_stated:
            return [
                f"The mean pressure is {mean:.3g} mmHg, which few arteries have. Check its unit."
            ]
        raise InputError(
            f"The mean pressure is {mean:g}, which suggests other units than mmHg. Set unit under "
            '[pressure]: "kPa", "Pa", "dyn/cm2", or "mmHg" if that is right.'
        )
    lag = np.angle(_fundamental(inflow) / (_fundamental(pressure) + 1e-300)) / (2 * np.pi)
    if -0.05 <= lag <= 0.35:  # a load of resistance and compliance lags by up to a quarter
        return []
    return [
        f"The pressure follows the inflow by {lag % 1:.0%} of a beat, which arteries rarely do. "
        "If the recordings start at different points of the beat, set shift under [pressure]."
    ]


def check_outlets(model: FlowModel, pressure: Waveform) -> list[str]:
    """Note listed resistances that cannot give the measured pressure."""
    implied = model.mean_pressure() / MMHG
    if 1 / 2.5 < implied / pressure.mean() < 2.5:
        return []
    return [
        f"The nominal resistances give a mean pressure of {implied:.3g} mmHg, but "
        f"{pressure.mean():.3g} was measured. Check their units, and those of the waveforms."
    ]


def overdriven_outlet(model: FlowModel) -> str:
    """Name the outlet whose load draws far more flow than its size allows, if there is one."""
    network = model.network
    outlets = [network.vessels[index] for index in network.outlets]
    shares = model.flow_shares()[network.outlets]
    radii = np.array([vessel.outlet_radius for vessel in outlets])
    velocities = shares * model.inflow.mean() / (np.pi * radii**2)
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


def _inlet_velocity(inflow: Waveform, network: Network) -> float:
    return inflow.mean() / (np.pi * network.vessels[0].radius ** 2)


def _fundamental(waveform: Waveform) -> complex:
    times, values = waveform.closed()
    wave = np.exp(-2j * np.pi * times / waveform.period)
    return complex(np.trapezoid((values - waveform.mean()) * wave, times))
