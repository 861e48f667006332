"""A person's study on the preset's neural network, which is its coarse model.

The network covers a study whose parameters do only what the preset's own do, and whose measurements
lie at landmarks. Any other study has no coarse model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.configuration import Configuration
from emuinfer.haemodynamics.ejection import EJECTION_KEYS, Ejection
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.problems.simulator import NOT_FINITE, Outcome, Simulator
from emuinfer.problems.space import ParameterSpace
from emuinfer.study.keys.bindings import value_or_zero, with_values
from emuinfer.study.modelling.model import Model
from emuinfer.study.observations.measurements import Measurement
from emuinfer.study.people import anatomy, waves
from emuinfer.study.people.norms import Person

_STATISTIC_POINTS = 256  # in a beat, of which the highest is within 0.05% of its peak
_PROBING_FACTOR = 1.1  # on each parameter in turn, which shows how it acts


@dataclass(frozen=True, eq=False)
class InputMap:
    """How a model's parameters set the network's inputs: inputs = offset + log(theta) @ powers."""

    model: Model
    offset: Floats
    powers: Floats

    @classmethod
    def of(cls, model: Model, person: Person) -> "InputMap | None":
        """Find the map by probing the model. Return None if the network does not cover it."""
        if model.resting or model.listed.heart_index is not None:
            return None
        space = ParameterSpace(model.free)
        middle = space.from_prior(np.full((1, len(space)), 0.5))[0]
        unequal = middle * _PROBING_FACTOR ** np.linspace(-1, 2, len(space))
        if not _is_of_preset(model.flow_model, model.configure(model.values(unequal)), person):
            return None

        def inputs_at(theta: Floats) -> Floats:
            configuration = model.configure(model.values(theta))
            (ejection,) = configuration.inlets or model.flow_model.inlets
            assert isinstance(ejection, Ejection)
            with np.errstate(divide="ignore", invalid="ignore"):
                return waves.inputs_of(person, ejection, configuration)

        at_middle = inputs_at(middle)
        if not np.isfinite(at_middle).all():
            return None
        probes = middle * _PROBING_FACTOR ** np.eye(len(space))
        powers = (np.array(list(map(inputs_at, probes))) - at_middle) / np.log(_PROBING_FACTOR)
        acts = powers.any(axis=1)
        if any(parameter.limits[0] <= 0 for parameter in np.array(model.free)[acts]):
            return None
        input_map = cls(model, at_middle - np.log(middle[acts]) @ powers[acts], powers)
        return input_map if np.allclose(input_map(unequal[None]), inputs_at(unequal)) else None

    def __call__(self, thetas: Floats) -> Floats:
        acts = self.powers.any(axis=1)
        return self.offset + np.log(thetas[:, acts]) @ self.powers[acts]

    def values(self, thetas: Floats) -> dict[str, Any]:
        """Return the model's `values` at many rows at once, each as a column or one number."""
        values: dict[str, Any] = self.model.fixed | dict(
            zip(self.model.free_names, thetas.T[..., None], strict=True)
        )
        return values | with_values(self.model.bindings.parameter_overrides, values)

    def can_be_solved(self, inputs: Floats) -> Array:
        """Tell at which rows of inputs the solver would accept the ejection."""
        flow = self.model.flow_model
        ejections = Ejection(*np.exp(inputs[:, : 1 + len(EJECTION_KEYS)]).T)
        return ejections.can_be_solved(flow.period / flow.steps)


def _is_of_preset(flow: FlowModel, configuration: Configuration, person: Person) -> bool:
    """Tell whether a solve is of the preset's arteries, changed only as the network knows."""
    law = configuration.physics.stiffness
    has_only_ejection = len(flow.inlets) == 1 and isinstance(flow.inlets[0], Ejection)
    has_additions = configuration.stenoses or configuration.impedances is not None
    if not (has_only_ejection and law) or has_additions or configuration.inflow_scale != 1:
        return False
    listed = anatomy.network_of(person)
    vessels, listed_law = listed.network.vessels, listed.physics.stiffness
    assert listed_law
    if replace(configuration.physics, stiffness=law._replace(k3=listed_law.k3)) != listed.physics:
        return False
    is_large = np.isin([vessel.name for vessel in vessels], anatomy.large_arteries(person))
    widening = configuration.radii / [(vessel.radius, vessel.outlet_radius) for vessel in vessels]
    loads = [astuple(vessel.windkessel) for vessel in vessels if vessel.windkessel]
    alike = [
        configuration.lengths / [vessel.length for vessel in vessels],
        widening[is_large],
        np.append(widening[~is_large], 1),
        np.append(configuration.stiffness, 1),
        *(configuration.loads / np.array(loads)).T,
    ]
    return all(np.allclose(ratios, ratios.flat[0]) for ratios in alike)


class PresetEmulator(Simulator):
    """Every measurement of a person's study, as the preset's network predicts it.

    Args:
        person: Whose study it is.
        maps: The network's inputs in each state that was measured. None is the listed state.
        measurements: Those to predict.
    """

    thread_safe = deterministic = is_smooth = is_vetted = True

    def __init__(
        self,
        person: Person,
        maps: Mapping[str | None, InputMap],
        measurements: Sequence[Measurement],
    ) -> None:
        self._person = person
        self._maps = maps
        self._sensors = [
            _Sensor(measurement, maps[measurement.state].model.flow_model)
            for measurement in measurements
        ]
        self.inputs = len(maps[None].model.free)
        self.outputs = sum(measurement.size for measurement in measurements)

    @classmethod
    def of(
        cls,
        person: Person | None,
        models: Mapping[str | None, Model],
        measurements: Sequence[Measurement],
    ) -> "PresetEmulator | None":
        """Return it for a model in each of its states, or None if the network does not cover it."""
        if person is None:
            return None
        quantities = waves.PresetNetwork.of(person.preset).quantities
        for measurement in measurements:
            sensor = _Sensor(measurement, models[None].flow_model)
            if not (sensor.landmark or sensor.quantity in quantities):
                return None
        maps = {}
        for state, model in models.items():
            if not (input_map := InputMap.of(model, person)):
                return None
            maps[state] = input_map
        return cls(person, maps, measurements)

    def solve(self, theta: Floats) -> Outcome:
        output = self.outputs_at(theta[None])[0]
        return output, NOT_FINITE if np.isnan(output[0]) else ""

    def outputs_at(self, thetas: Floats) -> Floats:
        network, predicted, values = waves.PresetNetwork.of(self._person.preset), {}, {}
        is_solved = np.ones(len(thetas), dtype=bool)
        with np.errstate(all="ignore"):  # far beyond the priors
            for state, input_map in self._maps.items():
                sensors = [sensor for sensor in self._sensors if sensor.measurement.state == state]
                landmarks = {sensor.landmark for sensor in sensors if sensor.landmark}
                inputs = input_map(thetas)
                predicted[state] = network.predict(inputs, landmarks)
                values[state] = input_map.values(thetas)
                is_solved &= input_map.can_be_solved(inputs)
            observed = []
            for sensor in self._sensors:
                state = sensor.measurement.state
                observed.append(sensor.observe(predicted[state], values[state]))
        outputs = np.hstack(observed).astype(float)
        outputs[~(is_solved & np.isfinite(outputs.sum(axis=1)))] = np.nan
        return outputs

    def observing(self, measurements: Sequence[Measurement]) -> "PresetEmulator":
        """Return the same model with other measurements, at landmarks and in the listed state."""
        return PresetEmulator(self._person, {None: self._maps[None]}, measurements)

    def quantities_at(self, thetas: Floats) -> dict[str, Floats]:
        """Return a person's derived quantities in the listed state, at rows of parameters."""
        return waves.PresetNetwork.of(self._person.preset).predict(self._maps[None](thetas))


@dataclass(frozen=True, eq=False)
class _Sensor:
    """Does what `Measurement.observe` does, for many of the network's predictions at once."""

    measurement: Measurement
    flow: FlowModel

    @cached_property
    def landmark(self) -> str | None:
        """The landmark whose pressure it measures, if it does."""
        network, site = self.flow.network, self.measurement.site
        names = (name for name in network.landmarks if network.site(name) == site)
        return next(names, None) if self.measurement.quantity == "pressure" else None

    @cached_property
    def quantity(self) -> str | None:
        """The derived quantity that it measures, if it names no site of its own."""
        measurement = self.measurement
        is_usual = measurement.upstream or measurement.site == self.flow.network.inlet
        return measurement.quantity if is_usual else None

    def observe(self, predicted: Mapping[str, Array], values: Mapping[str, Any]) -> Floats:
        """Return a row for each prediction, given the parameters' `values` as columns."""
        keys, waveform = self.measurement.keys, self.measurement.waveform
        offset = value_or_zero(keys.offset, values)
        if not self.landmark:
            return predicted[keys.quantity][:, None] + offset
        harmonics = predicted[self.landmark]
        frequencies = np.arange(harmonics.shape[1]) / self.flow.period
        response = with_values(keys.response.stated(), values) if keys.response else {}
        if len(response) == 2:
            ratios = frequencies / response["frequency"]
            harmonics = harmonics / (1 - ratios**2 + 2j * response["damping"] * ratios)
        if isinstance(keys.shift, str):
            shifts = value_or_zero(keys.shift, values) + np.zeros((len(harmonics), 1))
            harmonics = harmonics * waves.turns(-shifts / self.flow.period, harmonics.shape[1])
        beats = np.ascontiguousarray(harmonics, np.complex64).view(np.float32) @ self._synthesis
        if not waveform:
            statistic: Any = {"max": np.max, "min": np.min, "mean": np.mean}[str(keys.statistic)]
            return statistic(beats, axis=1, keepdims=True) + offset
        if keys.calibrated:
            return beats + offset
        beats -= beats.mean(axis=1, keepdims=True)
        gains = waveform.values.std() / beats.std(axis=1, keepdims=True)
        return waveform.values.mean() + gains * beats

    @cached_property
    def _synthesis(self) -> Floats:
        """The matrix from the real and imaginary parts of the harmonics to its samples."""
        waveform = self.measurement.waveform
        phases = np.arange(_STATISTIC_POINTS) / _STATISTIC_POINTS
        if waveform:
            phases = waveform.times / self.flow.period
        angles = 2 * np.pi * np.outer(np.arange(waves.HARMONICS + 1), phases)
        matrix = 2 * np.stack([np.cos(angles), -np.sin(angles)], axis=1).reshape(-1, phases.size)
        matrix[0] = 1
        return matrix.astype(np.float32)
