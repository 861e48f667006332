"""Where a posterior is shaped by its bounds or its prior, and not by the data."""

from collections.abc import Mapping

import numpy as np

from emuinfer.assessment.learning import Learning
from emuinfer.core.arrays import Floats
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.space import ParameterSpace

_MOST_NAMED = 6
_NEAR, _PRESSED = 0.25, 0.03  # sds from a bound, and the share of draws there: 30% of the peak
_LITTLE_LEARNT = (
    0.2,
    0.7,
)  # the contraction and the shift, in prior sds; a slope of 1 to 9 is less


def limit_warnings(
    space: ParameterSpace, draws: Mapping[str, Floats], learnt: Mapping[str, Learning]
) -> list[str]:
    """Name the bounds that shape a posterior, and once the parameters that fill their priors."""
    pressed = {own.name: pressed_bounds(own, draws[own.name]) for own in space}
    idle = [name for name, own in learnt.items() if _fills_prior(own) or len(pressed[name]) == 2]
    found = [text for name, texts in pressed.items() if name not in idle for text in texts]
    if more := len(found[_MOST_NAMED:]):
        found[_MOST_NAMED:] = [f"The posterior presses on {more} more bounds."]
    if idle:
        more = len(idle[_MOST_NAMED:])
        names = ", ".join(idle[:_MOST_NAMED]) + f" and {more} more" * bool(more)
        whose = "its posterior fills its prior" if len(idle) == 1 else "each fills its prior"
        found.append(f"Not learnt from these data: {names}; {whose}, which sets the interval.")
    return found


def pressed_bounds(parameter: Parameter, draws: Floats) -> list[str]:
    """Warn of each bound at which the density is about as high as it is inside."""
    warnings, values = [], draws.ravel()
    sides = zip(
        (parameter.lower, parameter.upper), parameter.feasible, parameter.limits, strict=True
    )
    for side, (bound, feasible, edge) in zip(("lower", "upper"), sides, strict=True):
        distances = np.abs(np.log(values / edge) if parameter.on_log_scale else values - edge)
        if np.mean(distances < _NEAR * distances.std()) < _PRESSED:
            continue
        if edge == feasible:
            remedy = "That is a limit of the model itself, and may be a sign that it does not fit."
        elif edge == bound:
            remedy = "The bound shapes the result; widen it if such values are plausible."
        else:
            remedy = "Its prior ends there, and shapes the result."
        warnings.append(
            f"The posterior of {parameter.name} presses on its {side} bound, {edge:g}. {remedy}"
        )
    return warnings


def _fills_prior(learnt: Learning) -> bool:
    little = abs(learnt.contraction) < _LITTLE_LEARNT[0] and abs(learnt.shift) < _LITTLE_LEARNT[1]
    return little or learnt.repeats_prior
