"""A study's states: the same subject under other conditions.

A state has its own inlets, which were read with the study, and a list of overrides. A state that
has measurements is fitted together with the listed one, and any other is a prediction.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

from emuinfer.core.errors import InputError, did_you_mean, require_choice
from emuinfer.haemodynamics import ventricle
from emuinfer.haemodynamics.circulation import SYSTEMIC_ARTERIES
from emuinfer.haemodynamics.inlet import InletCondition
from emuinfer.haemodynamics.physics import StiffnessLaw
from emuinfer.problems.parameter import Parameter
from emuinfer.study.keys.bindings import (
    CIRCULATION,
    HEART,
    INFLOW,
    OUTLETS,
    REFLEX,
    WALL_LAW,
    Binding,
    Bindings,
    Multiple,
    ParameterValue,
    Product,
    Setting,
    bind,
    with_values,
)
from emuinfer.study.keys.schema import HeartTable, Name, StateTable
from emuinfer.study.keys.units import UNITS
from emuinfer.study.modelling.model import LISTED_DRAIN, Model
from emuinfer.study.modelling.parameters import Definitions
from emuinfer.study.modelling.state_keys import OUTLET_PRESSURE, listed_number, settings_by_key
from emuinfer.study.people.responses import GAIN, SCATTER
from emuinfer.study.reading.heart import require_valid_heart
from emuinfer.study.reading.inputs import Inputs
from emuinfer.study.reading.short_forms import RATE_KEYS


@dataclass(frozen=True, eq=False)
class State:
    """What one state changes."""

    inlets: tuple[InletCondition, ...]
    overrides: tuple[Binding, ...]
    inlet_settings: frozenset[Setting]  # built into its inlets, so that no parameter acts on them


class States:
    """A study's states, resolved against its parameters.

    Attributes:
        by_name: Each state, by its name.
        measured: The names of the states that have measurements.
    """

    def __init__(self, inputs: Inputs, definitions: Definitions) -> None:
        self._inputs = inputs
        self._definitions = definitions
        self._settings = settings_by_key(inputs)
        self.measured = inputs.measured_states
        self.by_name = {
            name: self._resolve(name, table, inputs.state_inlets[name])
            for name, table in inputs.keys.states.items()
        }

    def overrides_by_source(self, states: Collection[str] | None = None) -> dict[str, Binding]:
        """Return an override for each parameter that is the source of one, in these states.

        By default they are all the states.
        """
        return {
            str(override.source): override
            for name, state in self.by_name.items()
            if states is None or name in states
            for override in state.overrides
            if isinstance(override.source, Name)
        }

    def overridden_parameters(self) -> set[str]:
        """Name the parameters whose value any state replaces."""
        targets = (
            override.target.of if isinstance(override.target, Multiple) else override.target
            for state in self.by_name.values()
            for override in state.overrides
        )
        return {target.name for target in targets if isinstance(target, ParameterValue)}

    def only_predicted(self, acting: Collection[str]) -> set[str]:
        """Name the parameters that act only in predicted states, and so follow their priors.

        Args:
            acting: The parameters that act in the listed state.
        """
        in_measured_states = self.overrides_by_source(self.measured).keys()
        return self.overrides_by_source().keys() - in_measured_states - set(acting)

    def model_in(self, state: str, model: Model, may_draw: bool = False) -> Model:
        """Return a model as it is in a state.

        An override whose parameter has no value in the model is left out.

        Args:
            state: The state's name.
            model: The model in the listed state.
            may_draw: Whether the parameters that only a prediction has become free too, after the
                others, for the caller to draw from their priors.
        """
        require_choice("state", state, self.by_name)
        changes = self.by_name[state]
        drawn = self._drawn_parameters(state, model) if may_draw else []
        valued = {*model.valued_names, *(parameter.name for parameter in drawn)}
        kept = Bindings(
            binding for binding in model.bindings if binding.target not in changes.inlet_settings
        )
        driven = replace(model, listed=model.listed.driven_by(changes.inlets), bindings=kept)
        resolved = []
        for override in changes.overrides:
            if not isinstance(override.source, Name) or override.source in valued:
                resolved += self._as_overrides(override, driven)
        overrides = Bindings(resolved)
        # An override may give a value to a factor that has none in the listed state.
        unbound = [
            name for name in overrides.parameter_overrides if name not in model.bindings.factors
        ]
        bindings = Bindings([*kept, *self._definitions.factor_bindings(unbound)])
        bindings = _with_whole_law(bindings.overridden_by(overrides), driven)
        return replace(
            driven,
            free=(*model.free, *drawn),
            bindings=_with_listed_drain(bindings, driven),
            resting=model if bindings.sources(REFLEX) else None,
        )

    def _as_overrides(self, binding: Binding, model: Model) -> list[Binding]:
        """Turn a multiple into overrides by products. Any other binding is an override already."""
        if not isinstance(binding.target, Multiple):
            return [binding]
        target, factor = binding.target.of, binding.source
        assert not isinstance(factor, Product)
        if isinstance(target, Setting):
            return [bind(target, Product(_source_in(model, target), factor))]
        if target.name in model.valued_names:
            return [Binding(target, Product(Name(target.name), factor), "")]
        # A parameter with no value leaves all as it is listed, and that is then multiplied.
        if scaling := self._definitions[target.name].factor:
            return [Binding(target, Product((1 - scaling.constant) / scaling.slope, factor), "")]
        return [
            bind(bound.target, Product(listed_number(bound.target, model), factor))
            for bound in model.bindings
            if isinstance(bound.target, Setting) and bound.source == target.name
        ]

    def _drawn_parameters(self, state: str, model: Model) -> list[Parameter]:
        """Return the parameters of a predicted state that the model neither infers nor fixes."""
        names = self.overrides_by_source([state]).keys() & self.only_predicted(model.valued_names)
        drawn = [free for name in sorted(names) if (free := self._definitions[name].free)]
        valued = {*model.valued_names, *(parameter.name for parameter in drawn)}
        parents = {parent for parameter in drawn for parent in parameter.parents}
        if missing := parents - valued:
            raise InputError(
                f"A prior in state '{state}' needs '{min(missing)}'. List it in {model.label}, "
                "or fix it."
            )
        return drawn

    def _resolve(self, state: str, table: StateTable, inlets: tuple[InletCondition, ...]) -> State:
        """Turn a state's table into overrides. Of two for one target, the later holds."""
        overrides = []
        for key, source in table.set.items():
            overrides += self._overrides_of_key(state, key, source)
        overrides += self._heart_overrides(state, table.heart, inlets)
        overrides += self._multiples(state, table)
        overrides += self._response(state, table, overrides)
        by_target = {override.target: override for override in overrides}
        inlet_settings = frozenset(Setting(INFLOW, key) for key in table.inflow.model_fields_set)
        return State(inlets, tuple(by_target.values()), inlet_settings)

    def _response(self, state: str, table: StateTable, changes: list[Binding]) -> list[Binding]:
        """Bind a stated reflex or else, in a person's prediction, an uncertain one."""
        inputs, reflex = self._inputs, Setting(REFLEX, "reflex")
        if table.reflex is None:
            if not inputs.has_reflex or state in self.measured or self._sets_resistance(changes):
                return []
            return [bind(reflex, Name(GAIN)), bind(Setting(REFLEX, "scatter"), Name(SCATTER))]
        if table.reflex == 0:
            return []
        if inputs.person and not inputs.has_reflex:
            raise InputError(
                f"State '{state}' has a reflex, which acts on the systemic resistance, and the "
                "study has only a lung. Remove it, or add a [circulation]."
            )
        if isinstance(table.reflex, Name):
            self._check_source(state, "the reflex", table.reflex)
        return [bind(reflex, table.reflex)]

    def _sets_resistance(self, changes: list[Binding]) -> bool:
        """Tell whether some overrides set or multiply all of the systemic resistance."""
        targets = [
            change.target.of if isinstance(change.target, Multiple) else change.target
            for change in changes
        ]
        names = {target.name for target in targets if isinstance(target, ParameterValue)}
        keys, listed = self._inputs.keys, self._inputs.model
        if keys.circulation and listed.lumps_systemic_arteries:
            is_set = Setting(CIRCULATION, "resistance", SYSTEMIC_ARTERIES) in targets
            return is_set or keys.circulation.systemic_arteries.resistance in names
        factors = [factor for name in names if (factor := self._definitions[name].factor)]
        on_resistance = [factor for factor in factors if "R2" in factor.quantities]
        outlets = {outlet for factor in on_resistance for outlet in factor.members}
        return len(outlets) == len(listed.network.outlets)

    def _overrides_of_key(self, state: str, key: str, source: float | Name) -> list[Binding]:
        """Resolve one key of `set`."""
        targets, members = self._targets(state, key), self._definitions.matching(key)
        if isinstance(source, Name):
            self._check_source(state, key, source)
        else:
            try:
                for member in members:
                    member.checked(source)
            except InputError as error:
                raise InputError(f"In state '{state}', {error}") from None
        units = [member.unit for member in members] or [UNITS[self._settings[key].key]]
        return [Binding(target, source, unit) for target, unit in zip(targets, units, strict=True)]

    def _multiples(self, state: str, table: StateTable) -> list[Binding]:
        """Resolve a state's `times`. Its heart rate is already in its inlets."""
        set_keys = {*table.set, *table.heart.model_fields_set, *table.inflow.model_fields_set}
        multiples = []
        for key, factor in table.times.items():
            if key in RATE_KEYS:
                continue
            if key in set_keys:
                raise InputError(f"State '{state}' both sets and multiplies '{key}'. Keep one.")
            if isinstance(factor, Name):
                self._check_source(state, key, factor)
            for target in self._targets(state, key):
                multiples.append(Binding(Multiple(target), factor, ""))
        return multiples

    def _targets(self, state: str, key: str) -> list[Setting | ParameterValue]:
        """Return what a key names: a parameter, the members of a group, or else a setting."""
        if members := self._definitions.matching(key):
            return [ParameterValue(member.name) for member in members]
        if key in self._settings:
            return [self._settings[key]]
        if full_keys := [full for full in self._settings if full.endswith(f".{key}")]:
            raise InputError(
                f"State '{state}' changes '{key}', which may be {' or '.join(full_keys)}. Write "
                "one of those."
            )
        known = [*self._definitions.table_names(), *self._settings]
        raise InputError(
            f"State '{state}' sets '{key}', which is no parameter. Define it under "
            f"[parameters.{key}], with what it scales or stands for. {did_you_mean(key, known)}"
        )

    def _heart_overrides(
        self, state: str, table: HeartTable, inlets: tuple[InletCondition, ...]
    ) -> list[Binding]:
        """Resolve the numbers that a state gives the heart. Its rate is already in its inlets."""
        sources = {
            key: source
            for key, source in table.stated().items()
            if key in ventricle.VENTRICLE_UNITS
        }
        for key, source in sources.items():
            if isinstance(source, Name):
                self._check_source(state, f"{HEART}.{key}", source)
        for inlet in inlets:
            if isinstance(inlet, ventricle.Ventricle):
                changed = replace(inlet, **with_values(sources, {}))
                require_valid_heart(changed, f"In state '{state}'")
        return [bind(Setting(HEART, key), source) for key, source in sources.items()]

    def _check_source(self, state: str, key: str, name: str) -> None:
        """Refuse an override whose source is its own target, is undefined, or has no value."""
        fault = f"State '{state}' sets '{key}' to"
        if name == key:
            raise InputError(f"{fault} itself. Give a number, or the name of another parameter.")
        definition = self._definitions.get(name)
        if definition is None:
            raise InputError(
                f"{fault} '{name}', which is not a single parameter. Define it under "
                f"[parameters.{name}], or give a number. {did_you_mean(name, self._definitions)}"
            )
        if definition.free is None and definition.fixed is None:
            raise InputError(f"{fault} '{name}', which has no value. Give it bounds, or fix it.")


def _source_in(model: Model, setting: Setting) -> float | Name:
    """Return the number or the parameter that gives a setting its value in a model."""
    source = model.bindings.sources(setting.section, setting.owner).get(setting.key)
    if isinstance(source, float) or (isinstance(source, Name) and source in model.valued_names):
        return source
    return listed_number(setting, model)


def _with_whole_law(bindings: Bindings, listed: Model) -> Bindings:
    """Bind the other numbers of a listed stiffness law, if a state has changed only some."""
    bound = bindings.sources(WALL_LAW)
    if not bound:
        return bindings
    others = [Setting(WALL_LAW, key) for key in StiffnessLaw._fields if key not in bound]
    return bindings.overridden_by(bind(other, listed_number(other, listed)) for other in others)


def _with_listed_drain(bindings: Bindings, listed: Model) -> Bindings:
    """Keep the outlets' listed pressure among a state's values, if derived loads depend on it."""
    before, after = (
        bound.sources(OUTLETS).get("pressure") for bound in (listed.bindings, bindings)
    )
    is_changed = before != after or before in bindings.parameter_overrides
    if listed.mean_pressure is None or not is_changed:
        return bindings
    drain = Binding(ParameterValue(LISTED_DRAIN), _source_in(listed, OUTLET_PRESSURE), "mmHg")
    return bindings.overridden_by([drain])
