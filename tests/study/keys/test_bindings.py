"""Bindings, and how overrides replace them."""

from emuinfer.study.keys import schema
from emuinfer.study.keys.bindings import (
    Binding,
    Bindings,
    Factor,
    ParameterValue,
    Setting,
    bind,
    bindings_in,
)

VISCOSITY, DENSITY = Setting("physics", "viscosity"), Setting("physics", "density")


def test_a_table_binds_its_numbers_and_parameters_with_their_units():
    law = {"k1": 1, "k2": -2, "k3": "wall"}
    table = schema.PhysicsTable(viscosity="mu", wall="root", stiffness=law)
    assert bindings_in("physics", table) == [
        Binding(VISCOSITY, "mu", "g/(cm s)"),
        Binding(Setting("physics.stiffness", "k1"), 1.0, "dyn/cm²"),
        Binding(Setting("physics.stiffness", "k2"), -2.0, "1/cm"),
        Binding(Setting("physics.stiffness", "k3"), "wall", "dyn/cm²"),
    ]


def test_a_key_whose_parameter_has_no_value_is_left_out():
    bindings = Bindings([bind(VISCOSITY, schema.Name("mu")), bind(DENSITY, 1.1)])
    assert bindings.numbers("physics", {}) == {"density": 1.1}
    assert bindings.numbers("physics", {"mu": 0.03}) == {"viscosity": 0.03, "density": 1.1}


def test_an_override_replaces_its_target_and_leaves_equal_factors_apart():
    radius = Factor(("radius",), (0,))
    factors = [Binding(radius, schema.Name(name), "") for name in "uv"]
    bindings = Bindings([bind(VISCOSITY, schema.Name("mu")), *factors])
    overrides = [Binding(ParameterValue("u"), 2.0, ""), bind(VISCOSITY, 0.02)]
    assert list(bindings.overridden_by(overrides)) == [overrides[1], *factors, overrides[0]]
