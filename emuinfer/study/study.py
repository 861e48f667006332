"""The study, as Python users meet it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.core.errors import InputError, require_count
from emuinfer.core.limits import MAX_BEAT_SAMPLES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.machinery.plain_data import plain
from emuinfer.problems.problem import Problem
from emuinfer.study.description import describe
from emuinfer.study.keys.schema import MeasurementTable, StudyFile
from emuinfer.study.keys.study_file import read_study_file
from emuinfer.study.modelling.catalogue import Catalogue
from emuinfer.study.modelling.model import Model
from emuinfer.study.modelling.preset_emulator import PresetEmulator
from emuinfer.study.modelling.simulator import StudySimulator
from emuinfer.study.observations.measurements import Measurement, Site, place_measurement
from emuinfer.study.reading.inputs import Inputs
from emuinfer.study.reading.loading import load_inputs
from emuinfer.study.reading.windows import Windows

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solution import Beat

DEFAULT_POINTS = 1024  # in a simulated beat: two for each of the solver's usual steps
logger = logging.getLogger("emuinfer")


class Study:
    """A network, its inflow, what was measured in it, and its models. Make one with `load`."""

    def __init__(
        self, inputs: Inputs, path: Path | None = None, windows: Windows | None = None
    ) -> None:
        self.path = path
        self.windows = windows  # of a trend, whose reference window the inputs then are
        self.catalogue = Catalogue(inputs)
        for name in self.models:
            self.catalogue[
                name
            ].flow_model.cell_counts()  # refuses a model that would take too long
        self.inputs = replace(inputs, notes=(*inputs.notes, *self.catalogue.notes()))

    def __repr__(self) -> str:
        names = [measurement.name for measurement in self.inputs.measurements]
        measured = ", ".join(names) if names else "nothing"
        vessels, models = len(self.inputs.model.network), ", ".join(self.models)
        return f"Study({vessels} vessels; measured: {measured}; models: {models})"

    @classmethod
    def load(
        cls,
        path: str | Path,
        *,
        network: str | Path | None = None,
        inflow: str | Path | None = None,
        pressure: str | Path | None = None,
    ) -> "Study":
        """Read and check a study.

        Args:
            path: The TOML file.
            network: A file to use in place of the network that it names.
            inflow: The same for its inflow.
            pressure: The same for its pressure.
        """
        files = {"network": network, "inflow": inflow, "pressure": pressure}
        replacements = {role: Path(file) for role, file in files.items() if file is not None}
        study = cls.of_keys(read_study_file(Path(path)), Path(path), replacements)
        for note in study.inputs.notes:
            logger.warning(note)
        return study

    @classmethod
    def of_keys(cls, keys: StudyFile, path: Path, replacements: Mapping[str, Path]) -> "Study":
        """Return the study of a file that has been parsed, as `load` does."""
        if keys.trend is None:
            return cls(load_inputs(keys, path, replacements), path)
        windows, inputs = Windows.read(keys, path, replacements)
        study = cls(inputs, path, windows)
        if not all(study.problem(model).coarse for model in study.models):
            raise InputError(
                "A [trend] runs on the preset's emulator, which does not cover this study. Measure "
                "pressures at landmarks, and leave the vessels, the walls and the outlets to the "
                "preset."
            )
        return study

    @property
    def name(self) -> str:
        """The key `name`; or else the file's own name, or the folder's if that is study.toml."""
        if self.inputs.keys.name or self.path is None:
            return self.inputs.keys.name
        return self.path.absolute().parent.name if self.path.stem == "study" else self.path.stem

    @property
    def models(self) -> list[str]:
        """The models that run when none is chosen, which are its own or else "4d" and "5d"."""
        return list(self.catalogue.default)

    @property
    def main_model(self) -> str:
        """The model that runs where only one can: the first of the study's own, or else "5d"."""
        return self.models[0] if self.inputs.keys.models else "5d"

    def simulator(self, model: str | None = None) -> StudySimulator:
        """Return the map from a model's free parameters to the measurements, joined in order.

        Called with rows of parameters, it returns rows of outputs, with NaN where a run fails. Its
        `run` returns the `reasons` too. In a study without measurements it gives pressure at even
        times.

        Args:
            model: The name of a study's model. By default its first, or "5d".
        """
        measurements = self.inputs.measurements
        if not measurements:
            measurements = (self._pressure_at_even_times(),)
        chosen = self.catalogue.solvable(model or self.main_model)
        return StudySimulator(chosen, measurements, self.measured_models(chosen))

    def measured_models(self, model: Model) -> dict[str, Model]:
        """Return a model as it is in each state that has measurements."""
        states = self.catalogue.states
        return {name: states.model_in(name, model) for name in sorted(states.measured)}

    def problem(self, model: str | None = None) -> Problem:
        """Return the inverse problem of a model.

        Args:
            model: The name of a study's model. By default its first, or "5d".
        """
        noise, simulator = self.inputs.keys.noise, self.simulator(model)
        if not self.inputs.measurements:
            raise InputError(
                "The study has no measurement. Set file under [pressure], or add a [[measurement]]."
            )
        if not simulator.model.free:
            raise InputError(
                f"Nothing is left to infer in {simulator.model.label}. Leave a number out, or "
                "write the name of a parameter in its place."
            )
        signals = [measurement.signal(noise) for measurement in self.inputs.measurements]
        coarse = PresetEmulator.of(self.inputs.person, simulator.models, self.inputs.measurements)
        return Problem(simulator, simulator.model.free, signals, noise=noise.model, coarse=coarse)

    def simulate(
        self,
        parameters: Mapping[str, float] | None = None,
        *,
        at: Sequence[tuple[str, float] | str] | None = None,
        points: int = DEFAULT_POINTS,
        model: str | None = None,
        state: str | None = None,
    ) -> "Beat":
        """Solve one periodic beat.

        It has `times`, and a row for each site in `pressure`, `flow`, `area` and `volume`. With a
        heart it has `ventricle_pressure` and `ventricle_volume` too. If the solve failed, those are
        NaN and `reason` says why.

        Args:
            parameters: Values by name. The others are as the study fixes them, or else nominal.
            at: Landmarks, lumped parts, or pairs of a vessel and a fraction of its length. By
                default the inlet.
            points: The number of even times in the beat.
            model: A model whose physics replace the study's.
            state: A state, whose overrides then replace those values. It has only a reflex that it
                states.
        """
        from emuinfer.haemodynamics.solution import Beat  # loads numba
        from emuinfer.haemodynamics.solver import Solver
        from emuinfer.study.modelling.reflex import Reflex

        require_count("The number of points", points, 1, MAX_BEAT_SAMPLES)
        chosen = self.catalogue.at_values(model, parameters or {}, state)
        sites = self._sites(at) if at else [self.inputs.model.network.inlet]
        # The grid is the one that a fit would use, whatever values are chosen here.
        gridded = self.catalogue.named_or_nominal(model)
        if state is not None:
            gridded = self.catalogue.states.model_in(state, gridded)
        flow = gridded.flow_model
        values = chosen.values(np.empty(0))
        if chosen.resting:  # if the reflex's own solves fail, so does the next
            values, _ = Reflex(chosen).respond(np.empty(0))
        solution = Solver(flow, sites).solve(chosen.configure(values))
        times = np.linspace(0, flow.period, points, endpoint=False)
        return Beat.of(solution, times, slice(len(sites)), flow.heart_index is not None)

    def describe(self) -> dict[str, Any]:
        """Return a dictionary of what was read, in cm, s, ml/s and mmHg."""
        return plain(describe(self.inputs, self.catalogue))

    def _sites(self, places: Sequence[tuple[str, float] | str]) -> list[Site]:
        """Find landmarks, or pairs of a vessel and a fraction of its length, on the network."""
        network, sites = self.inputs.model.network, []
        for place in places:
            if isinstance(place, str):
                sites.append(network.site(place))
            else:
                sites.append(network.site(str(place[0]), float(place[1])))
        if not all(0 <= fraction <= 1 for _, fraction in sites):
            raise InputError("Give each position along a vessel as a fraction from 0 to 1.")
        return sites

    def _pressure_at_even_times(self) -> Measurement:
        """Return a stand-in for a measurement, at the site that [pressure] gives."""
        model = self.inputs.model
        times = np.arange(DEFAULT_POINTS, dtype=float) * (model.period / DEFAULT_POINTS)
        waveform = Waveform(times, np.zeros(times.size), model.period)
        stated = self.inputs.keys.pressure.stated()
        site = {key: value for key, value in stated.items() if key in ("vessel", "position")}
        table = MeasurementTable(quantity="pressure", **site)
        return place_measurement("pressure", table, model.network, waveform)
