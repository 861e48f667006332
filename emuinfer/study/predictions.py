"""What a posterior implies where nothing was measured, and in clinical units."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import COMPLIANCE, DRAIN
from emuinfer.haemodynamics.mechanics import UNITS, mechanics
from emuinfer.haemodynamics.physics import QUANTITIES
from emuinfer.haemodynamics.pumping import COLUMNS
from emuinfer.machinery.files import digest
from emuinfer.study.measurements import Measurement, Solved
from emuinfer.study.models import Model
from emuinfer.study.simulator import StudySimulator
from emuinfer.study.study import Study

InVessels = Callable[[Array], dict[str, Array]]  # one draw's `mechanics` in the given vessels

QUANTILES = (0.025, 0.5, 0.975)
_MAX_POINTS, _MAX_VALUES = 128, 50_000  # in each vessel's beat, and in those of all vessels
_UNITS = {
    "total_resistance": "mmHg s/ml",
    "vascular_resistance": "mmHg s/ml",
    "total_compliance": "ml/mmHg",
    "pulse_wave_speed": "m/s",
    "proximal_resistance": "mmHg s/ml",
    "distal_resistance": "mmHg s/ml",
    "outlet_compliance": "ml/mmHg",
}
_OF_STENOSES = {"mean_drop": "mmHg", "peak_drop": "mmHg", "pressure_ratio": ""}
_AT_ONCE = 3_000  # samples of the vessels' beats whose draws are held together
ENDS = ("lower", "median", "upper")  # the names of the QUANTILES


@dataclass(frozen=True, eq=False)
class Predictions:
    """Solver output at evenly chosen draws. Bands are (quantile, vessel, time), at mid-vessel."""

    times: Floats
    bands: dict[str, Floats]  # of each quantity of `mechanics`
    derived: dict[str, Floats]  # a value for each draw, in its `unit_of`
    solves: int
    solved: Array | None = None  # which of the chosen draws those are; a stored result has all
    ventricle: dict[str, Floats] = field(default_factory=dict)  # the columns of ventricle.csv

    @property
    def pressure(self) -> Floats:
        return self.bands["pressure"]

    @property
    def flow(self) -> Floats:
        return self.bands["flow"]

    def by_vessel(self) -> list[dict[str, Floats]]:
        """Return each vessel's columns of vessels.csv."""
        rows = {
            f"{quantity}_{end}": values
            for quantity, band in self.bands.items()
            for end, values in zip(ENDS, band, strict=True)
        }
        return [
            {"time": self.times} | {label: values[vessel] for label, values in rows.items()}
            for vessel in range(self.pressure.shape[1])
        ]


class WholeNetwork(StudySimulator):
    """The measurements, the `outcomes`, and the pressure, flow and area in every vessel's middle.

    The inlet, the study's own site, and both ends of each stenosis follow the vessels. A heart's
    beat comes before them all.
    """

    def __init__(
        self,
        model: Model,
        site: tuple[int, float],
        measurements: Sequence[Measurement] = (),
        states: Mapping[str, Model] | None = None,
        outcomes: Sequence[Measurement] = (),
    ) -> None:
        super().__init__(model, [*measurements, *outcomes], states)
        self.outcomes = [each.name for each in outcomes]
        network, sites = model.flow.network, self._sites.setdefault(None, [])
        points, self._measured = max(min(_MAX_POINTS, _MAX_VALUES // len(network)), 16), len(sites)
        self.times = np.arange(points) * model.flow.period / points
        sites += [*((v, 0.5) for v in range(len(network))), network.inlet, site]
        self.shape = (
            3,
            len(network) + 2 + 2 * len(model.flow.stenoses),
            points,
        )  # of the last outputs
        self.of_heart = () if model.flow.heart is None else COLUMNS
        self.outputs += math.prod(self.shape) + len(self.of_heart) * points
        self.fingerprint = digest(self.fingerprint, sites, points)

    @classmethod
    def of(cls, study: Study, name: str) -> "WholeNetwork":
        """Return it for a model of a study, with that study's measurements."""
        model, inputs = study.catalogue[name], study.inputs
        return cls(
            model, inputs.site, inputs.measurements, study.measured_models(model), inputs.outcomes
        )

    def _observe(self, solved: Mapping[str | None, Solved]) -> list[Floats]:
        solution, sites = solved[None].solution, slice(self._measured, None)
        beats = (solution.at(name, self.times, sites) for name in ("pressure", "flow", "area"))
        heart = (solution.at(name, self.times) for name in self.of_heart)
        return [*super()._observe(solved), *(beat.ravel() for beat in (*heart, *beats))]


def predict(
    whole: WholeNetwork, thetas: Floats, outputs: Iterable[Floats], solves: int
) -> Predictions | None:
    """Summarise the whole network's outputs at some rows of its parameters, but for NaN rows."""
    points, flags, hearts, solved = whole.times.size, [], [], []
    for theta, output in zip(thetas, outputs, strict=True):
        row = output.astype(np.float32, copy=False)  # as the chains keep theirs, to save memory
        beat = row[-math.prod(whole.shape) :].reshape(whole.shape)
        flags.append(np.isfinite(beat).all())
        if flags[-1]:
            in_vessels, own = _describe(whole.model, theta, beat)
            first = row.size - beat.size - len(whole.of_heart) * points
            outcomes = row[first - len(whole.outcomes) : first]
            hearts.append(row[first : -beat.size].reshape(-1, points).astype(float))
            solved.append((in_vessels, _clinical(whole.outcomes, outcomes) | own))
    if len(solved) < 2:
        return None
    draws, derived = zip(*solved, strict=True)
    bands = _vessel_bands(draws, len(whole.model.flow.network), points)
    columns = {name: np.array([row[name] for row in derived]) for name in derived[0]}
    ventricle = {"time": whole.times} if whole.of_heart else {}
    for column, name in enumerate(whole.of_heart):
        band = _band([heart[column] for heart in hearts])
        ventricle |= {f"{name}_{end}": values for end, values in zip(ENDS, band, strict=True)}
    return Predictions(whole.times, bands, columns, solves, np.array(flags), ventricle)


def unit_of(name: str) -> str:
    """Return the unit of a derived quantity. Any that is not listed is a pressure."""
    ending = (unit for end, unit in _OF_STENOSES.items() if name.endswith(f"_{end}"))
    return (QUANTITIES | _UNITS).get(name, next(ending, "mmHg"))


def _vessel_bands(draws: Sequence[InVessels], count: int, points: int) -> dict[str, Floats]:
    bands = {quantity: np.empty((len(QUANTILES), count, points)) for quantity in UNITS}
    for vessels in np.array_split(np.arange(count), math.ceil(count * points / _AT_ONCE)):
        beats = [in_vessels(vessels) for in_vessels in draws]
        for quantity, band in bands.items():
            band[:, vessels] = _band([beat[quantity] for beat in beats])
    return bands


def _band(draws: list[Array]) -> Floats:
    (values := np.stack(draws, axis=-1)).sort()
    return np.quantile(values, QUANTILES, axis=-1, overwrite_input=True)


def _describe(model: Model, theta: Floats, beat: Array) -> tuple[InVessels, dict[str, float]]:
    configuration, flow = model.configure(model.values(theta)), model.flow
    count, physics = len(flow.network), configuration.physics
    pressures, flows, areas = beat[:, :count].astype(float)
    inlet, site, *across = beat[0, count:].astype(float)
    stiffness = configuration.walls_at(np.arange(count), 0.5)[1]
    modulus = physics.modulus(stiffness, MMHG * pressures.mean(axis=1))
    of_walls = np.sum(areas.mean(axis=1) * configuration.lengths / modulus)
    roots = flow.network.inlets
    entering = sum(
        (-1) ** flow.network.vessels[root].backwards * flows[root].mean() for root in roots
    )
    derived = {
        "total_resistance": inlet.mean() / entering,
        "vascular_resistance": (inlet.mean() - _drain(configuration.loads)) / entering,
        "total_compliance": MMHG * (of_walls + configuration.loads[:, COMPLIANCE].sum()),
        "pulse_wave_speed": np.sqrt(modulus[0] / physics.density) / 100,
        "systolic_pressure": site.max(),
        "diastolic_pressure": site.min(),
        "mean_pressure": site.mean(),
    } | ({} if model.has_trees else _as_one_windkessel(configuration.loads))
    for own, before, behind in zip(flow.stenoses, across[::2], across[1::2], strict=True):
        if flows[own.vessel].mean() < 0:
            before, behind = behind, before
        values = (before - behind).mean(), (before - behind).max(), behind.mean() / before.mean()
        derived |= {f"{own.name}_{end}": v for end, v in zip(_OF_STENOSES, values, strict=True)}

    def mechanics_of(vessels: Array) -> dict[str, Array]:
        pressure, flow_rate, area = beat[:, vessels].astype(float)
        own = mechanics(
            pressure, flow_rate, area, stiffness[vessels], physics, flow.period, entering
        )
        return {name: values.astype(np.float32) for name, values in own.items()}

    return mechanics_of, derived


def _clinical(names: list[str], values: Array) -> dict[str, float]:
    """Each pair of a systolic and a diastolic pressure brings its difference."""
    found = {}
    for name, value in zip(names, values.tolist(), strict=True):
        found[name] = value
        if (site := name.removesuffix("_diastolic_pressure")) != name:
            found[f"{site}_pulse_pressure"] = found[f"{site}_systolic_pressure"] - value
    return found


def _drain(loads: Floats) -> float:
    """Return the outlets' pressure in mmHg. If they differ, each counts by its conductance."""
    weights = 1 / (loads[:, :COMPLIANCE].sum(axis=1) + 1e-30)
    return float(np.average(loads[:, DRAIN], weights=weights)) / MMHG


def _as_one_windkessel(loads: Floats) -> dict[str, float]:
    """Put the outlets in parallel, so that the whole has their impedance at both extremes."""
    with np.errstate(divide="ignore"):
        proximal, total = 1 / (MMHG / loads[:, :COMPLIANCE].cumsum(axis=1)).sum(axis=0)
    return {
        "proximal_resistance": proximal,
        "distal_resistance": total - proximal,
        "outlet_compliance": MMHG * loads[:, COMPLIANCE].sum(),
    }
