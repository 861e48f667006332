"""A named model: which parameters are free, and how their values become a configuration."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import COMPLIANCE, DRAIN, Configuration
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.structured_tree import HARMONICS, with_impedances
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.haemodynamics.windkessel import nominal_windkessels
from emuinfer.problems.parameter import Parameter
from emuinfer.study.parameters import INFLOW, OF_OUTLETS, OF_VESSELS, Factor
from emuinfer.study.schema import with_values
from emuinfer.study.settings import physics_with, tree_of
from emuinfer.study.stenoses import at_values

_MOST_REFINED = 4  # times the usual harmonics of a tree
_OPTIONAL = ("junctions", "retardation_time", "law")


@dataclass(frozen=True, eq=False)
class Model:
    """`physics` and `outlets` are keys of those tables, among which may be parameters' names."""

    name: str
    listed: FlowModel  # the network and its loads, before any of these keys
    free: tuple[Parameter, ...] = ()
    fixed: dict[str, float] = field(default_factory=dict)
    factors: dict[str, Factor] = field(default_factory=dict)  # of the free and the fixed
    physics: dict[str, Any] = field(default_factory=dict)
    outlets: dict[str, Any] = field(default_factory=dict)
    mean_pressure: float | None = None  # dyn/cm², from which the loads are derived unless listed
    middles: dict[str, float] = field(default_factory=dict)  # of the bounds, for the grid
    stenoses: dict[str, dict[str, Any]] = field(default_factory=dict)  # their keys that are names
    assigned: dict[str, Any] = field(default_factory=dict)  # by a state: numbers, or other names
    inflow: dict[str, Any] = field(
        default_factory=dict
    )  # changes to the numbers of a shape or a heart

    @property
    def has_trees(self) -> bool:
        return self.outlets.get("model") == "structured-tree"

    def values(self, theta: Floats) -> dict[str, float]:
        """Return every parameter that has a value, given the free ones."""
        values = self.fixed | dict(zip((p.name for p in self.free), theta.tolist(), strict=True))
        return values | with_values(self.assigned, values)

    @cached_property
    def flow(self) -> FlowModel:
        """The model at its nominal values, which sets the grid."""
        values, listed = self.middles | self.fixed, self.listed
        if self.has_trees:  # these share the flow by size, whatever the listed loads do
            loads = nominal_windkessels(
                listed.network, listed.total_resistance() or 1.0, 1, "outlet-radius"
            )
            return replace(listed, physics=self._physics(values), windkessels=loads, doubt="")
        return listed.with_settings(self._physics(values), self._loads(self.fixed))

    def configure(self, values: dict[str, float]) -> Configuration:
        """Apply the parameters. Factors multiply the nominal values, and each other."""
        nominal, (places, owners, constants, slopes) = self._nominal, self._wiring
        count, given = nominal.lengths.size, np.array([values[name] for name in self.factors])
        scales = np.ones(len(OF_VESSELS) * count + len(OF_OUTLETS) * len(nominal.loads) + 1)
        np.multiply.at(scales, places, (constants + slopes * given)[owners])
        of_vessels, of_loads = (
            scales[: len(OF_VESSELS) * count],
            scales[len(OF_VESSELS) * count : -1],
        )
        length, radius, outlet_radius, stiffness = of_vessels.reshape(-1, count)
        physics, loads = self._physics(values), self._loads(values)
        loads[:, :DRAIN] *= of_loads.reshape(len(OF_OUTLETS), -1).T
        radii = nominal.radii * radius[:, None]
        radii[:, 1] *= outlet_radius
        if not physics.stiffness:
            stiffness *= nominal.stiffness
        elif "f" in values:  # it is the stiffness at the inlet, and the law gives the proportions
            stiffness *= self.listed.typical_stiffness() / physics.stiffness.at(nominal.radii[0, 0])
        configuration = replace(
            nominal,
            lengths=nominal.lengths * length,
            radii=radii,
            stiffness=stiffness,
            loads=loads,
            physics=physics,
            stenoses=at_values(nominal.stenoses, self.stenoses, values),
            inflow_scale=scales[-1],
            inlets=self._inlets(values),
        )
        if not self.has_trees:
            return configuration
        return self._with_trees(configuration, values, of_loads[: len(loads)])

    def identity(self) -> list[Any]:
        """Return all that a solve depends on, besides the values of the free parameters."""
        flow, names = self.flow, [parameter.name for parameter in self.free]
        network = [
            [_as_stored(vessel) for vessel in flow.network.vessels],
            self.listed.windkessels,
            flow.cell_counts(),
            flow.refinement,
        ]
        keys = [_as_stored(self.listed.physics), self.physics, self.outlets, self.mean_pressure]
        inlets = [own.identity() for own in flow.inlets]
        narrowed = [flow.stenoses, self.stenoses] if flow.stenoses else []
        return [
            *network,
            *inlets,
            *keys,
            names,
            self.fixed,
            self.factors,
            *narrowed,
            *filter(None, [self.assigned, self.inflow]),
        ]

    def _inlets(self, values: dict[str, float]) -> tuple[InletCondition, ...] | None:
        if not (numbers := with_values(self.inflow, values)):
            return None
        listed = self.listed.inlets
        return tuple(
            replace(own, **numbers) if isinstance(own, Ejection | Ventricle) else own
            for own in listed
        )

    def _physics(self, values: Mapping[str, float]) -> Physics:
        return physics_with(self.listed.physics, with_values(self.physics, dict(values)))

    def _with_trees(
        self, configuration: Configuration, values: dict[str, float], factors: Floats
    ) -> Configuration:
        listed, tree = self.listed, tree_of(with_values(self.outlets, values))
        count = HARMONICS * min(math.ceil(listed.refinement), _MOST_REFINED)
        frequencies: Floats = np.arange(count, dtype=float) * (2 * math.pi / listed.period)
        with np.errstate(all="ignore"):
            roots = configuration.walls_at(np.array(listed.network.outlets), 1.0)
            impedances = tree.impedances(*roots, configuration.physics, frequencies)
            return with_impedances(configuration, factors[:, None] * impedances, listed.period)

    def _loads(self, values: Mapping[str, float]) -> Floats:
        loads = self._nominal.loads.copy()
        if (drain := with_values(self.outlets, dict(values)).get("pressure")) is not None:
            if self.mean_pressure is not None:  # less pressure is left to drive the same flow
                left = (self.mean_pressure - drain * MMHG) / (self.mean_pressure - loads[:, DRAIN])
                loads[:, :COMPLIANCE] *= left[:, None]
                loads[:, COMPLIANCE] /= np.where(left == 0, np.nan, left)
            loads[:, DRAIN] = drain * MMHG
        return loads

    @cached_property
    def _nominal(self) -> Configuration:
        return self.listed.configuration()

    @cached_property
    def _wiring(self) -> tuple[Array, Array, Floats, Floats]:
        """Each place in the row of scales that a factor touches, and which factor that is."""
        vessels, outlets = len(self.listed.network), len(self.listed.network.outlets)
        sizes = [vessels] * len(OF_VESSELS) + [outlets] * len(OF_OUTLETS)
        starts = dict(zip((*OF_VESSELS, *OF_OUTLETS, INFLOW), np.cumsum([0, *sizes]), strict=True))
        factors = self.factors.values()
        pairs = [
            (starts[target] + member, owner)
            for owner, factor in enumerate(factors)
            for target in factor.targets
            for member in factor.members
        ]
        places, owners = np.array(pairs, dtype=int).reshape(-1, 2).T
        return (
            places,
            owners,
            np.array([f.constant for f in factors]),
            np.array([f.slope for f in factors]),
        )


def _as_stored(value: Any) -> dict[str, Any]:
    """Leave out the options that are not used, so that runs stored without them stay in use."""
    unused = [own.name for own in fields(value) if getattr(value, own.name) == own.default]
    return {k: v for k, v in asdict(value).items() if not (k in _OPTIONAL and k in unused)}
