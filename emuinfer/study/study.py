"""The study, as Python users meet it."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.core.errors import InputError, require_count
from emuinfer.core.limits import MAX_BEAT_SAMPLES
from emuinfer.haemodynamics.model import PARAMETER_NAMES
from emuinfer.haemodynamics.physics import MMHG
from emuinfer.haemodynamics.simulator import PressureSimulator
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.problems.problem import Problem
from emuinfer.study.loading import Inputs, load_inputs
from emuinfer.study.parameters import MODELS, check_value, split_parameters

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solver import Beat

DEFAULT_POINTS = 1024
logger = logging.getLogger("emuinfer")


class Study:
    """A network, its inflow and, for inference, a measured pressure. Make one with `load`."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        for model in MODELS:
            self._parameters(model)

    @classmethod
    def load(
        cls,
        path: str | Path,
        *,
        network: str | Path | None = None,
        inflow: str | Path | None = None,
        pressure: str | Path | None = None,
    ) -> "Study":
        """Read a study file. A file given here replaces the one that it names."""
        given = {"network": network, "inflow": inflow, "pressure": pressure}
        replacements = {role: Path(file) for role, file in given.items() if file is not None}
        study = cls(load_inputs(Path(path), replacements))
        for note in study.inputs.notes:
            logger.warning(note)
        return study

    def simulator(self, model: str = "5d") -> PressureSimulator:
        """Return the map from the model's free parameters to pressure at the measured times."""
        inputs = self.inputs
        times = inputs.pressure.times if inputs.pressure else self._even_times(DEFAULT_POINTS)
        return PressureSimulator(inputs.model, inputs.site, times, self._parameters(model)[1])

    def problem(self, model: str = "5d") -> Problem:
        """Return the inverse problem of the "4d" or the "5d" model."""
        pressure, noise = self.inputs.pressure, self.inputs.keys.noise
        if pressure is None:
            raise InputError("The study has no measured pressure. Set file under [pressure].")
        return Problem(
            self.simulator(model),
            self._parameters(model)[0],
            pressure.values,
            times=pressure.times,
            period=pressure.period,
            noise_prior_variance=noise.prior_variance,
            noise_prior_weight=noise.prior_weight,
        )

    def simulate(
        self,
        parameters: Mapping[str, float] | None = None,
        *,
        at: Sequence[tuple[str, float]] | None = None,
        points: int = DEFAULT_POINTS,
    ) -> "Beat":
        """Return one periodic beat at each (vessel, fraction of its length); by default the inlet.

        A parameter that is not given is as the study fixes it, or else nominal.
        """
        from emuinfer.haemodynamics.solver import Solver  # loads numba

        model = self.inputs.model
        require_count("The number of points", points, 1, MAX_BEAT_SAMPLES)
        values = {
            "f": model.network.vessels[0].stiffness,
            "r1": 0.0,
            "r2": 0.0,
            "c": 0.0,
            "xi": 0.0,
        }
        values |= self._parameters("5d")[1]
        values |= {
            name: check_value(name, value, model) for name, value in (parameters or {}).items()
        }
        if values["f"] is None:
            raise InputError(
                "The network lists no stiffness, so f has no nominal value. Give one, as in "
                f"--set f={model.typical_stiffness():.2g}."
            )
        sites = [(model.network.index(str(name)), float(fraction)) for name, fraction in at or []]
        if not all(0 <= fraction <= 1 for _, fraction in sites):
            raise InputError("Give each position along a vessel as a fraction from 0 to 1.")
        solver = Solver(model, sites or [(0, 0.0)], self._even_times(points))
        return solver.solve(np.array([values[name] for name in PARAMETER_NAMES]))

    def describe(self) -> dict[str, Any]:
        """Return what was read, in cm, s, ml/s and mmHg."""
        inputs, model = self.inputs, self.inputs.model
        vessels = model.network.vessels
        lengths, radii = np.array([(vessel.length, vessel.radius) for vessel in vessels]).T
        free, fixed = self._parameters("5d")
        return {
            "vessels": len(vessels),
            "outlets": len(model.windkessels),
            "period": model.inflow.period,
            "length": {"total": lengths.sum(), "min": lengths.min(), "max": lengths.max()},
            "radius": {"mean": radii.mean(), "min": radii.min(), "max": radii.max()},
            "stiffness": vessels[0].stiffness,
            "inflow": _statistics(model.inflow),
            "pressure": inputs.pressure and _statistics(inputs.pressure),
            "windkessel": {
                "resistance": model.total_resistance() / MMHG,
                "compliance": MMHG * sum(load.compliance for load in model.windkessels),
            },
            "cells": int(model.cell_counts().sum()),
            "bounds": {parameter.name: [parameter.lower, parameter.upper] for parameter in free},
            "fixed": fixed,
        }

    def _parameters(self, model: str) -> tuple[list, dict[str, float]]:
        return split_parameters(model, self.inputs.model, self.inputs.keys.parameters)

    def _even_times(self, points: int) -> np.ndarray:
        return np.arange(points) * (self.inputs.model.inflow.period / points)


def _statistics(waveform: Waveform) -> dict[str, float]:
    values = waveform.values
    return {
        "samples": values.size,
        "mean": waveform.mean(),
        "min": values.min(),
        "max": values.max(),
    }
