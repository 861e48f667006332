"""The baroreflex in a state, by which the systemic resistance works against a change of pressure.

The factor k on the resistance would give the state the listed mean arterial pressure. The state is
solved with the factor k^reflex × scatter. So a `reflex` of 0 changes nothing, and one of 1 restores
the pressure.
"""

import math

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.circulation import PULMONARY_ARTERIES, SYSTEMIC_ARTERIES
from emuinfer.haemodynamics.solver import Solver
from emuinfer.study.keys.bindings import REFLEX
from emuinfer.study.modelling.model import RESISTANCE_FACTOR, Model

_MOST_LOG_FACTOR = math.log(4)  # a judgement: no vessels narrow or widen by more than this
_USUAL_SLOPE = 0.7  # of log pressure against log resistance; it gives only the first secant step
_SECANT_STEPS = 2  # a fixed number, so that the factor is continuous in the parameters
_POINTS = 128  # over which a beat's mean is taken


class _Unsolved(Exception):
    """A solve has failed, for the reason that it holds."""


class Reflex:
    """Finds the factor on the resistance of a model in a state, from four solves of its own."""

    def __init__(self, model: Model) -> None:
        assert model.resting
        self._model, self._resting = model, model.resting
        circulation, network = model.listed.circulation, model.listed.network
        is_lung = circulation and circulation.replaces == PULMONARY_ARTERIES
        site = network.site(SYSTEMIC_ARTERIES) if is_lung else network.inlet
        self._solvers = {
            solved: Solver(solved.flow_model, [site]) for solved in (model, model.resting)
        }

    def respond(self, theta: Floats) -> tuple[dict[str, float], str]:
        """Return the model's values with the factor among them, and the reason for any failure."""
        values = self._model.values(theta)
        numbers = self._model.bindings.numbers(REFLEX, values)
        gain, log_restoring = numbers.get("reflex", 0.0), 0.0
        if gain:
            try:
                log_restoring = self._log_restoring_factor(theta, values)
            except _Unsolved as failure:
                return values, str(failure)
        factor = math.exp(gain * log_restoring) * numbers.get("scatter", 1.0)
        return values | {RESISTANCE_FACTOR: factor}, ""

    def _log_restoring_factor(self, theta: Floats, values: dict[str, float]) -> float:
        """Return log k, by the secant method."""
        resting = self._resting
        goal = self._log_pressure(resting, resting.values(theta[: len(resting.free)]))
        log_factor, slope = 0.0, _USUAL_SLOPE
        excess = self._log_pressure(self._model, values) - goal
        for step in range(_SECANT_STEPS + 1):
            proposed = min(max(log_factor - excess / slope, -_MOST_LOG_FACTOR), _MOST_LOG_FACTOR)
            if step == _SECANT_STEPS or math.isclose(proposed, log_factor, abs_tol=1e-4):
                break
            changed = values | {RESISTANCE_FACTOR: math.exp(proposed)}
            new_excess = self._log_pressure(self._model, changed) - goal
            slope = max((new_excess - excess) / (proposed - log_factor), 1e-3)
            log_factor, excess = proposed, new_excess
        return proposed

    def _log_pressure(self, model: Model, values: dict[str, float]) -> float:
        """Solve a model, and return the logarithm of its mean systemic arterial pressure."""
        solution = self._solvers[model].solve(model.configure(values))
        if solution.reason:
            raise _Unsolved(solution.reason)
        times = np.arange(_POINTS) * solution.period / _POINTS
        return math.log(max(solution.at("pressure", times, slice(1)).mean(), 1e-9))
