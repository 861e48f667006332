"""A neural network that gives a preset's waves for any person, in place of the solver.

Arteries are nearly linear, so the network does not learn a wave itself. It learns how each harmonic
Qₖ of the inflow, which is known, arrives at a landmark:

    Pₖ = A (Hₖ Qₖ + Nₖ) exp(−2πi k τ / T),    k = 1, …, K.

Here T is the period, τ a delay, A an amplitude, Hₖ a transfer function, and Nₖ what is not linear.
The network gives τ, A, Hₖ, Nₖ and the mean P₀, and a person's derived quantities too.

scripts/presets/train.py makes the weights, with these same functions on torch's arrays. So they
take the library of their arrays as an argument.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import as_file, files
from types import ModuleType
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import COMPLIANCE, DISTAL, DRAIN, PROXIMAL, Configuration
from emuinfer.haemodynamics.ejection import EJECTION_KEYS, Ejection, flow_harmonics
from emuinfer.study.people.norms import AGES, Person

# The network takes the logarithms of these.
INPUTS = (
    "period",
    *EJECTION_KEYS,
    "stiffness",
    "radius",
    "length",
    "proximal_resistance",
    "distal_resistance",
    "compliance",
    "outlet_pressure",
    "age",
    "stature",
)
PERIOD = INPUTS.index("period")
HARMONICS = 32  # K; the rest of a wave is about a thousandth of its sd
OUTPUTS_PER_LANDMARK = 3 + 4 * HARMONICS  # the logarithms of P₀, A and τ; then Hₖ and Nₖ
_INFLOW_SAMPLES = 4 * HARMONICS
_GREATEST_LOGARITHM = 50  # so that single precision does not overflow


def inputs_of(person: Person, ejection: Ejection, configuration: Configuration) -> Floats:
    """Return the network's inputs for one solve of a person's arteries."""
    loads, law = configuration.loads, configuration.physics.stiffness
    assert law
    numbers = [
        ejection.period,
        *(getattr(ejection, key) for key in EJECTION_KEYS),
        law.k3,
        configuration.radii[0, 0],
        configuration.lengths[0],
        1 / np.sum(MMHG / loads[:, PROXIMAL]),
        1 / np.sum(MMHG / loads[:, DISTAL]),
        MMHG * loads[:, COMPLIANCE].sum(),
        loads[0, DRAIN] / MMHG,
        person.age or np.mean(AGES),
        person.stature,
    ]
    return np.log(np.array(numbers))


def turns(delays: Floats, count: int) -> Array:
    """Return the factors by which a column of delays, in beats, turns harmonics from the 0th on."""
    factors = np.repeat(np.exp(-2j * np.pi * delays.astype(np.float32)), count, axis=1)
    factors[:, 0] = 1
    return np.cumprod(factors, axis=1)


def inflow_shapes(inputs: Floats) -> Array:
    """Return Qₖ for each row of inputs, scaled to a norm of 1."""
    numbers = np.exp(inputs[:, : 1 + len(EJECTION_KEYS)]).T[..., None]
    harmonics = flow_harmonics(*numbers, samples=_INFLOW_SAMPLES)[:, 1 : HARMONICS + 1]
    return harmonics / np.linalg.norm(harmonics, axis=1, keepdims=True)


def last_hidden_layer(weights: Mapping[str, Any], inputs: Any, library: ModuleType) -> Any:
    """Pass rows of inputs through the hidden layers, each of which adds to the one before."""

    def activated(x: Any) -> Any:
        return x * (1 + library.tanh(x))

    hidden = (inputs - weights["centre"]) / weights["scale"] @ weights["first"] + weights["bias"]
    for matrix, bias in zip(weights["hidden"], weights["hidden_bias"], strict=True):
        hidden = hidden + activated(hidden @ matrix[0] + bias) @ matrix[1]
    return hidden


def wave_from(outputs: Any, inflows: Any, periods: Any, library: ModuleType) -> tuple[Any, Any]:
    """Turn a landmark's outputs into P₀ and the Pₖ, given the Qₖ and a column of periods."""
    mean, amplitude, delay = (library.exp(outputs[..., part : part + 1]) for part in range(3))
    terms = outputs[..., 3::2] + 1j * outputs[..., 4::2]
    undelayed = terms[..., :HARMONICS] * inflows + terms[..., HARMONICS:]
    turn = library.exp(-2j * np.pi * delay / periods)
    powers = library.cumprod(library.broadcast_to(turn, undelayed.shape), -1)
    return mean, amplitude * undelayed * powers


@dataclass(frozen=True, eq=False)
class PresetNetwork:
    """The trained network of one preset.

    Attributes:
        weights: Its arrays, by name.
        landmarks: The names of the sites whose pressure it gives.
        quantities: The names of the derived quantities that it gives.
    """

    weights: dict[str, Floats]
    landmarks: list[str]
    quantities: list[str]

    @staticmethod
    @cache
    def of(preset: str) -> "PresetNetwork":
        """Read the weights that come with the package."""
        with as_file(files(__package__) / f"{preset}.npz") as path, np.load(path) as stored:
            arrays = dict(stored)
        landmarks, quantities = (arrays.pop(key).tolist() for key in ("landmarks", "quantities"))
        weights = {name: array.astype(np.float32) for name, array in arrays.items()}
        return PresetNetwork(weights, landmarks, quantities)

    def predict(self, inputs: Floats, landmarks: Collection[str] = ()) -> dict[str, Array]:
        """Return each derived quantity, and some landmarks' harmonics from P₀ on, by name."""
        weights = self.weights
        inputs = inputs.astype(np.float32)  # which is twice as fast, and precise enough
        hidden = last_hidden_layer(weights, inputs, np)
        values = hidden @ weights["to_quantities"] + weights["quantity_bias"]
        exponentials = np.exp(values.clip(max=_GREATEST_LOGARITHM))
        values = np.where(weights["is_logarithm"], exponentials, values).astype(float)
        predicted: dict[str, Array] = dict(zip(self.quantities, values.T, strict=True))
        if not landmarks:
            return predicted
        inflows, periods = inflow_shapes(inputs), np.exp(inputs[:, PERIOD, None])
        for name in landmarks:
            index = self.landmarks.index(name)
            outputs = hidden @ weights["to_waves"][index] + weights["wave_bias"][index]
            predicted[name] = np.hstack(wave_from(outputs, inflows, periods, np))
        return predicted
