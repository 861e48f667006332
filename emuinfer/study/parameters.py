"""The two models' parameters: the paper's box, changed as a study asks."""

import math
from dataclasses import replace

from emuinfer.core.errors import InputError, require_choice
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.problems.space import Parameter
from emuinfer.study.schema import ParametersTable

MODELS = {"4d": ("f", "r1", "r2", "c"), "5d": ("f", "r1", "r2", "c", "xi")}
_MOUSE_STIFFNESS = 1e5  # dyn/cm², the middle of the paper's box


def split_parameters(
    name: str, model: FlowModel, keys: ParametersTable
) -> tuple[list[Parameter], dict[str, float]]:
    """Return the free parameters of the named model, and the values of the others."""
    require_choice("model", name, MODELS)
    free, fixed = [], {"xi": 0.0} if name == "4d" else {}
    for parameter in _defaults(model)[: len(MODELS[name])]:
        table = getattr(keys, parameter.name)
        if table.fixed is None:
            lower, upper = table.bounds or (parameter.lower, parameter.upper)
            prior = {"prior_mean": table.prior_mean, "prior_sd": table.prior_sd}
            free.append(replace(parameter, lower=lower, upper=upper, **prior))
        elif len(table.model_fields_set) > 1:
            raise InputError(
                f"Parameter '{parameter.name}' is fixed, and has bounds or a prior. Keep one."
            )
        else:
            fixed[parameter.name] = check_value(parameter.name, table.fixed, model)
    return free, fixed


def check_value(name: str, value: float, model: FlowModel) -> float:
    """Refuse a value for which the model has no meaning."""
    parameters = {parameter.name: parameter for parameter in _defaults(model)}
    require_choice("parameter", name, parameters)
    lower, upper = parameters[name].feasible
    if not (math.isfinite(value) and lower <= value <= upper):
        allowed = "above 0" if name == "f" else f"of at most {upper:g}"
        effect = " Above 2 a resistance or compliance is negative." if upper == 2 else ""
        raise InputError(f"{name} is {value:g}; give a number {allowed}.{effect}")
    return float(value)


def _defaults(model: FlowModel) -> list[Parameter]:
    """The box for f spans a hundredfold about the listed stiffness, or one fit for the species."""
    middle = model.network.vessels[0].stiffness or _MOUSE_STIFFNESS * 10.0 ** max(
        round(math.log10(model.typical_stiffness() / _MOUSE_STIFFNESS)), 0
    )
    return [
        Parameter("f", middle / 10, middle * 10, True, unit="dyn/cm²", feasible=(1e-9, math.inf)),
        *(Parameter(name, -3.0, 2.5, feasible=(-math.inf, 2.0)) for name in ("r1", "r2", "c")),
        Parameter("xi", 0.0, 0.5, feasible=(-math.inf, 1.9)),
    ]
