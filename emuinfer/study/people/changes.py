"""How much a person's numbers may change from one window of a long recording to another.

Each change is a log-normal factor. The anatomy does not change, and neither does any parameter that
is not listed here. The spreads are judgements, wide enough for an anaesthetic, a bleed or a drug.
"""

import math

from emuinfer.study.people.priors import Prior

_SPREADS = {
    "stroke_volume": 0.4,
    "peripheral_resistance": 0.5,
    # The small arteries close at a pressure that their tone sets (Permutt and Riley 1963, J Appl
    # Physiol 18:924). So whatever changes their resistance may change that pressure too.
    "outflow_pressure": 0.3,
    "proximal_factor": 0.2,
    "wedge_pressure": 0.3,
    "sag": 0.3,
}
_TIME_SPREADS = {"ejection_time": 0.12, "peak_time": 0.15}
_STIFFNESS_SPREAD, _COMPLIANCE_SPREAD = 0.1, 0.2  # at the same pressure
_SD_OF_POWER = 0.5  # of the pressure, that the stiffness follows


def priors_of_changes(period_ratio: float, pressure_ratio: float) -> dict[str, Prior]:
    """Return the prior of the factor on each parameter that changes.

    An ejection lengthens as the root of the beat. A real wall stiffens in proportion to its
    pressure (Hayashi et al. 1980, J Biomech 13:175), and the model's does not. So the large
    arteries' stiffness is expected to rise as the mean pressure does, and the small ones'
    compliance to fall by as much.

    Args:
        period_ratio: The window's period, over that of the reference window.
        pressure_ratio: The same for the mean pressure.
    """
    priors = {name: Prior(1.0, spread) for name, spread in _SPREADS.items()}
    priors |= {
        name: Prior(math.sqrt(period_ratio), spread) for name, spread in _TIME_SPREADS.items()
    }
    doubt = _SD_OF_POWER * math.log(pressure_ratio)
    return priors | {
        "wall_stiffness": Prior(pressure_ratio, math.hypot(_STIFFNESS_SPREAD, doubt)),
        "peripheral_compliance": Prior(1 / pressure_ratio, math.hypot(_COMPLIANCE_SPREAD, doubt)),
    }
