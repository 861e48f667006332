"""What a posterior implies where nothing was measured, and in clinical units."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.configuration import COMPLIANCE
from emuinfer.haemodynamics.mechanics import mechanics
from emuinfer.haemodynamics.physics import MMHG
from emuinfer.haemodynamics.solution import Beat
from emuinfer.haemodynamics.solver import Solver
from emuinfer.machinery.executor import Executor
from emuinfer.study.models import Model
from emuinfer.study.study import Study

DRAWS = 200
QUANTILES = (0.025, 0.5, 0.975)
_MAX_POINTS, _MAX_VALUES = 128, 50_000  # in each vessel's beat, and in those of all vessels
UNITS = {
    "total_resistance": "mmHg s/ml",
    "total_compliance": "ml/mmHg",
    "pulse_wave_speed": "m/s",
    "systolic_pressure": "mmHg",
    "diastolic_pressure": "mmHg",
    "mean_pressure": "mmHg",
}


@dataclass(frozen=True, eq=False)
class Predictions:
    """Solver output at evenly chosen draws. Bands are (quantile, vessel, time), at mid-vessel."""

    times: Floats
    bands: dict[str, Floats]  # of each quantity of `mechanics`
    derived: dict[str, Floats]  # a value for each draw, in UNITS
    solves: int

    @property
    def pressure(self) -> Floats:
        return self.bands["pressure"]

    @property
    def flow(self) -> Floats:
        return self.bands["flow"]


def predict(study: Study, name: str, thetas: Floats, executor: Executor) -> Predictions | None:
    """Solve the whole network for some rows of the named model's free parameters."""
    model = study.catalogue[name]
    count = len(model.flow.network)
    points = max(min(_MAX_POINTS, _MAX_VALUES // count), 16)
    times = np.arange(points) * model.flow.inflow.period / points
    sites = [
        *((vessel, 0.5) for vessel in range(count)),
        model.flow.network.inlet,
        study.inputs.site,
    ]
    rows = np.unique(np.linspace(0, len(thetas) - 1, DRAWS).astype(int))
    task = partial(_solve, Solver(model.flow, sites), model, times)
    solved = []
    with progress.stage("Predicting the whole network") as update:
        for done, outcome in enumerate(executor.map(task, thetas[rows]), 1):
            solved += [outcome] if outcome else []
            update(done, rows.size)
    if len(solved) < 2:
        return None
    beats, derived = zip(*solved, strict=True)
    bands = {
        quantity: np.broadcast_to(_band([beat[quantity] for beat in beats]), (3, count, points))
        for quantity in beats[0]
    }
    return Predictions(
        times, bands, dict(zip(UNITS, np.transpose(derived), strict=True)), rows.size
    )


def _band(draws: list[Array]) -> Floats:
    return np.quantile(np.sort(np.stack(draws, axis=-1)), QUANTILES, axis=-1)


def _solve(
    solver: Solver, model: Model, times: Floats, theta: Floats
) -> tuple[dict[str, Array], list[float]] | None:
    configuration, inflow = model.configure(model.values(theta)), model.flow.inflow
    beat, physics = Beat.of(solver.solve(configuration), times), configuration.physics
    if beat.reason:
        return None
    pressure, area = beat.pressure.mean(axis=1), beat.area.mean(axis=1)[:-2]
    stiffness = configuration.walls_at(np.arange(area.size), 0.5)[1]
    modulus = physics.modulus(stiffness, MMHG * pressure[:-2])
    in_vessels = np.sum(area * configuration.lengths / modulus)
    derived = [
        pressure[-2] / inflow.mean(),
        MMHG * (in_vessels + configuration.loads[:, COMPLIANCE].sum()),
        np.sqrt(modulus[0] / physics.density) / 100,
        beat.pressure[-1].max(),
        beat.pressure[-1].min(),
        pressure[-1],
    ]
    middles = beat.pressure[:-2], beat.flow[:-2], beat.area[:-2]
    quantities = mechanics(*middles, stiffness, physics, inflow.period)
    return {name: values.astype(np.float32) for name, values in quantities.items()}, derived
