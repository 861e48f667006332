"""A model: which parameters are free, and how their values become a configuration to solve."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.circulation import SYSTEMIC_ARTERIES, Circulation
from emuinfer.haemodynamics.configuration import COMPLIANCE, DRAIN, Configuration
from emuinfer.haemodynamics.ejection import Ejection
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.structured_tree import HARMONICS, with_impedances
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.haemodynamics.windkessel import nominal_windkessels
from emuinfer.problems.parameter import Parameter
from emuinfer.study.keys.bindings import (
    CIRCULATION,
    HEART,
    INFLOW,
    OUTLETS,
    PHYSICS,
    REFLEX,
    STENOSIS,
    Bindings,
    Factor,
    bound_physics,
    bound_tree,
    with_values,
)
from emuinfer.study.modelling.parameters import (
    INFLOW_QUANTITY,
    OUTLET_QUANTITIES,
    VESSEL_QUANTITIES,
)

NOMINAL = "the nominal model"  # no model of a study can have this name, which has spaces
# Among the values of a state that changes the outlets' pressure, this is the listed state's.
LISTED_DRAIN = "the listed outlet pressure"
# Among those of a state that responds, this is the factor on its systemic resistance.
RESISTANCE_FACTOR = "the response of the resistance"

# A finer grid gives a structured tree more harmonics, up to this many times the usual number. The
# limit is a judgement: each harmonic costs a pass through every tree, and high ones carry little.
_MAX_HARMONICS_FACTOR = 4
_STENOSIS_VERSION = 2  # of the scheme within a stenosis, so that no stored run of one is stale
# Fields of a vessel or of the physics that are in a fingerprint only if they are used.
_OPTIONAL_FIELDS = ("junctions", "retardation_time", "law")


class _Scales(NamedTuple):
    """The product of all the factors on each quantity."""

    length: Floats  # of each vessel, as are the next three
    radius: Floats
    outlet_radius: Floats
    stiffness: Floats
    loads: Floats  # (outlet, R1 or R2 or C)
    inflow: float


class _FactorTable:
    """A model's factors as arrays, so that one numpy call applies them all.

    The scales lie in one row: each vessel quantity for all the vessels, then each outlet quantity
    for all the outlets, and last the inflow.
    """

    def __init__(self, factors: Mapping[str, Factor], vessels: int, outlets: int) -> None:
        sizes = [vessels] * len(VESSEL_QUANTITIES) + [outlets] * len(OUTLET_QUANTITIES)
        quantities = (*VESSEL_QUANTITIES, *OUTLET_QUANTITIES, INFLOW_QUANTITY)
        starts = dict(zip(quantities, np.cumsum([0, *sizes]).tolist(), strict=True))
        scale_indices, factor_indices = [], []
        for index, factor in enumerate(factors.values()):
            for quantity in factor.quantities:
                scale_indices += [starts[quantity] + member for member in factor.members]
                factor_indices += [index] * len(factor.members)
        self._names = list(factors)
        self._constants = np.array([factor.constant for factor in factors.values()])
        self._slopes = np.array([factor.slope for factor in factors.values()])
        self._scale_indices: Array = np.array(scale_indices, dtype=int)
        self._factor_indices: Array = np.array(factor_indices, dtype=int)
        self._first_load, self._size = starts[OUTLET_QUANTITIES[0]], sum(sizes) + 1

    def scales(self, values: Mapping[str, float]) -> _Scales:
        """Multiply the factors together, at these values of their parameters."""
        factors = self._constants + self._slopes * np.array([values[name] for name in self._names])
        row = np.ones(self._size)
        np.multiply.at(row, self._scale_indices, factors[self._factor_indices])
        of_vessels = row[: self._first_load].reshape(len(VESSEL_QUANTITIES), -1)
        length, radius, outlet_radius, stiffness = of_vessels
        loads = row[self._first_load : -1].reshape(len(OUTLET_QUANTITIES), -1).T
        return _Scales(length, radius, outlet_radius, stiffness, loads, row[-1])


@dataclass(frozen=True, eq=False)
class Model:
    """The listed network, the parameters that have values, and the bindings by which they act.

    Attributes:
        name: Its name in the study, or `NOMINAL`.
        listed: The network with its inlets and loads, before any binding acts.
        free: The parameters to infer, in the order of a row of values.
        fixed: The values of the other parameters that have one.
        bindings: All that its numbers and parameters do. A factor is here only if its parameter
            has a value.
        physics_choices: The keys of [physics] that choose a law by its name, such as `wall`.
        outlet_choices: The same for [outlets].
        mean_pressure: That from which the loads were derived, in dyn/cm²; None if they are listed.
        grid_values: Values of the stiffness law's free parameters, for which the grid is made.
        resting: In a state whose resistance responds, the model as it is listed.
    """

    name: str
    listed: FlowModel
    free: tuple[Parameter, ...] = ()
    fixed: dict[str, float] = field(default_factory=dict)
    bindings: Bindings = field(default_factory=Bindings)
    physics_choices: dict[str, str] = field(default_factory=dict)
    outlet_choices: dict[str, str] = field(default_factory=dict)
    mean_pressure: float | None = None
    grid_values: dict[str, float] = field(default_factory=dict)
    resting: "Model | None" = None

    @property
    def label(self) -> str:
        """What a message calls it."""
        return NOMINAL if self.name == NOMINAL else f"model '{self.name}'"

    @property
    def has_trees(self) -> bool:
        """Whether its outlets are structured trees."""
        return self.outlet_choices.get("model") == "structured-tree"

    @property
    def free_names(self) -> list[str]:
        return [parameter.name for parameter in self.free]

    @property
    def valued_names(self) -> list[str]:
        """The parameters that have a value: the free ones, and then the fixed."""
        return [*self.free_names, *self.fixed]

    @cached_property
    def inlet_section(self) -> str:
        """The section of the bindings of its heart or, if it has none, of its inflow's shape."""
        return INFLOW if self.listed.heart_index is None else HEART

    @cached_property
    def flow_model(self) -> FlowModel:
        """The model at its nominal values, which sets the grid."""
        listed = self.listed
        physics = self._physics(self.grid_values | self.fixed)
        if self.has_trees:  # these share the flow by size, whatever the listed loads do
            resistance = listed.total_resistance() or 1.0
            loads = nominal_windkessels(listed.network, resistance, 1, "outlet-radius")
            return replace(listed, physics=physics, windkessels=loads, load_warning="")
        return listed.with_settings(physics, self._unscaled_loads(self.fixed))

    def values(self, theta: Floats) -> dict[str, float]:
        """Return the value of every parameter that has one, given a row of the free ones.

        A state's overrides all read the values from before any of them, so none sees another.
        """
        values = self.fixed | dict(zip(self.free_names, theta.tolist(), strict=True))
        return values | with_values(self.bindings.parameter_overrides, values)

    def configure(self, values: dict[str, float]) -> Configuration:
        """Apply the bindings at these values. Settings come first, and factors multiply them."""
        listed, scales = self._listed_configuration, self._factor_table.scales(values)
        physics, loads = self._physics(values), self._unscaled_loads(values)
        if not self.listed.lumps_systemic_arteries:
            scales.loads[:, :COMPLIANCE] *= values.get(RESISTANCE_FACTOR, 1.0)
        loads[:, :DRAIN] *= scales.loads
        radii = listed.radii * scales.radius[:, None]
        radii[:, 1] *= scales.outlet_radius
        configuration = replace(
            listed,
            lengths=listed.lengths * scales.length,
            radii=radii,
            stiffness=self._stiffness(scales.stiffness, physics, values),
            loads=loads,
            physics=physics,
            stenoses=self._stenoses(values),
            inflow_scale=scales.inflow,
            inlets=self._changed_inlets(values),
        )
        if self.has_trees:
            # A factor on the resistance scales R1 and R2 alike, and here the whole impedance.
            return self._with_trees(configuration, values, scales.loads[:, 0])
        return configuration

    def identity(self) -> list[Any]:
        """Return all that a solve depends on, besides the values of the free parameters.

        Stored runs are found by the digest of this list, so its layout must not change. What a
        study does not use is left out, so that a new option leaves existing runs valid.
        """
        flow, bindings = self.flow_model, self.bindings
        identity = [
            [_stored_fields(vessel) for vessel in flow.network.vessels],
            self.listed.windkessels,
            flow.cell_counts(),
            flow.refinement,
            *(inlet.identity() for inlet in flow.inlets),
            _stored_fields(self.listed.physics),
            self.physics_choices | _stored_keys(bindings, PHYSICS),
            self.outlet_choices | _stored_keys(bindings, OUTLETS),
            self.mean_pressure,
            self.free_names,
            self.fixed,
            {name: _stored_factor(factor) for name, factor in bindings.factors.items()},
        ]
        if flow.stenoses:
            names = bindings.owners(STENOSIS)
            identity += [_STENOSIS_VERSION, flow.stenoses]
            identity.append({name: bindings.sources(STENOSIS, name) for name in names})
        if bindings.parameter_overrides:
            identity.append(bindings.parameter_overrides)
        if inlet_sources := bindings.sources(self.inlet_section):
            identity.append(inlet_sources)
        if parts := bindings.owners(CIRCULATION):
            identity.append({part: bindings.sources(CIRCULATION, part) for part in parts})
        if self.resting:
            identity += [bindings.sources(REFLEX), self.resting.identity()]
        return identity

    def _physics(self, values: Mapping[str, float]) -> Physics:
        return bound_physics(self.listed.physics, self.physics_choices, self.bindings, values)

    def _stiffness(self, scale: Floats, physics: Physics, values: Mapping[str, float]) -> Floats:
        """Return each vessel's stiffness or, under a stiffness law, its factor on that law."""
        listed = self._listed_configuration
        if not physics.stiffness:
            return scale * listed.stiffness
        if "f" not in values:
            return scale
        # f is then the stiffness at the inlet, and the law gives the proportions.
        law_at_inlet = physics.stiffness.at(listed.radii[0, 0])
        return scale * (self.listed.typical_stiffness() / law_at_inlet)

    def _unscaled_loads(self, values: Mapping[str, float]) -> Floats:
        """Return the loads with the pressure that is bound to the outlets, before any factor.

        Loads that were derived from a mean pressure keep that mean: their resistances follow the
        pressure that is left to drive the flow, and their time constants stay the same. In a state
        they stay as they are in the listed one.
        """
        loads = self._listed_configuration.loads.copy()
        drain = self.bindings.numbers(OUTLETS, values).get("pressure")
        if drain is None:
            return loads
        if self.mean_pressure is not None:
            listed_drain = values.get(LISTED_DRAIN, drain)
            ratio = (self.mean_pressure - listed_drain * MMHG) / (
                self.mean_pressure - loads[:, DRAIN]
            )
            loads[:, :COMPLIANCE] *= ratio[:, None]
            loads[:, COMPLIANCE] /= np.where(ratio == 0, np.nan, ratio)
        loads[:, DRAIN] = drain * MMHG
        return loads

    def _stenoses(self, values: Mapping[str, float]) -> tuple[Stenosis, ...]:
        """Return the stenoses with their bound numbers."""
        stenoses = []
        for stenosis in self._listed_configuration.stenoses:
            numbers: dict[str, Any] = self.bindings.numbers(STENOSIS, values, stenosis.name)
            stenoses.append(replace(stenosis, **numbers))
        return tuple(stenoses)

    def _changed_inlets(self, values: Mapping[str, float]) -> tuple[InletCondition, ...] | None:
        """Return the inlets with their bound numbers, or None if the listed ones serve."""
        if circulation := self.listed.circulation:
            return (self._changed_circulation(circulation, values),)
        numbers: dict[str, Any] = self.bindings.numbers(self.inlet_section, values)
        if not numbers:
            return None
        return tuple(
            replace(inlet, **numbers) if isinstance(inlet, Ejection | Ventricle) else inlet
            for inlet in self.listed.inlets
        )

    def _changed_circulation(self, listed: Circulation, values: Mapping[str, float]) -> Circulation:
        """Return a circulation with its bound numbers, and with any response of its resistance."""
        numbers = {
            part: self.bindings.numbers(CIRCULATION, values, part)
            for part in self.bindings.owners(CIRCULATION)
        }
        if RESISTANCE_FACTOR in values and self.listed.lumps_systemic_arteries:
            arteries = numbers.setdefault(SYSTEMIC_ARTERIES, {})
            unchanged = arteries.get("resistance", listed.vessel(SYSTEMIC_ARTERIES).resistance)
            arteries["resistance"] = values[RESISTANCE_FACTOR] * unchanged
        return listed.with_numbers(numbers)

    def _with_trees(
        self, configuration: Configuration, values: Mapping[str, float], scale: Floats
    ) -> Configuration:
        """Load each outlet with the impedance of a structured tree, times that outlet's scale."""
        listed, tree = self.listed, bound_tree(self.bindings, values)
        harmonics = HARMONICS * min(math.ceil(listed.refinement), _MAX_HARMONICS_FACTOR)
        frequencies: Floats = np.arange(harmonics, dtype=float) * (2 * math.pi / listed.period)
        with np.errstate(all="ignore"):
            radii, stiffness = configuration.walls_at(np.array(listed.network.outlets), 1.0)
            impedances = tree.impedances(radii, stiffness, configuration.physics, frequencies)
            return with_impedances(configuration, scale[:, None] * impedances, listed.period)

    @cached_property
    def _listed_configuration(self) -> Configuration:
        return self.listed.configuration()

    @cached_property
    def _factor_table(self) -> _FactorTable:
        network = self.listed.network
        return _FactorTable(self.bindings.factors, len(network), len(network.outlets))


def _stored_fields(instance: Any) -> dict[str, Any]:
    """Return a dataclass's fields for a fingerprint, without the optional ones that are unused."""
    stored = asdict(instance)
    for declared in fields(instance):
        name = declared.name
        if name in _OPTIONAL_FIELDS and getattr(instance, name) == declared.default:
            del stored[name]
    return stored


def _stored_keys(bindings: Bindings, section: str) -> dict[str, Any]:
    """Return the bindings of [physics] or [outlets] for a fingerprint, nested as in the file."""
    keys: dict[str, Any] = dict(bindings.sources(section))
    if law := bindings.sources(f"{section}.stiffness"):
        keys["stiffness"] = law
    return keys


def _stored_factor(factor: Factor) -> dict[str, Any]:
    """Return a factor for a fingerprint."""
    return {
        "targets": factor.quantities,
        "members": factor.members,
        "constant": factor.constant,
        "slope": factor.slope,
    }
