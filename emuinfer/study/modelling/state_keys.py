"""The numbers of a model that a state may set or multiply, by the keys that name them.

A key is written with its table, as in `outlets.pressure` or `physics.stiffness.k3`, and that of a
stenosis or a lumped part with its name. Its last word is enough wherever no other number has the
same.
"""

from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.ejection import EJECTION_KEYS, Ejection
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.physics import StiffnessLaw
from emuinfer.haemodynamics.structured_tree import StructuredTree
from emuinfer.haemodynamics.ventricle import VENTRICLE_UNITS, Ventricle
from emuinfer.study.keys.bindings import (
    CIRCULATION,
    HEART,
    INFLOW,
    OUTLETS,
    PHYSICS,
    STENOSIS,
    TREE_KEYS,
    TREE_WALL_LAW,
    WALL_LAW,
    Setting,
)
from emuinfer.study.keys.schema import PhysicsTable
from emuinfer.study.keys.units import UNITS
from emuinfer.study.modelling.model import Model
from emuinfer.study.reading.inputs import Inputs

OUTLET_PRESSURE = Setting(OUTLETS, "pressure")
ADDED_VOLUME = Setting(CIRCULATION, "added_volume")  # which only a state has
_STENOSIS_KEYS = ("position", "length", "severity")


def settings_by_key(inputs: Inputs) -> dict[str, Setting]:
    """Return each setting of a study, under its full key and under any short one."""
    keys, listed = inputs.keys, inputs.model
    outlets = [keys.outlets, *(model.outlets for model in keys.models.values())]
    physics = [keys.physics, *(model.physics for model in keys.models.values())]
    settings = [Setting(PHYSICS, key) for key in PhysicsTable.model_fields if key in UNITS]
    settings += _settings_at_ends(listed)
    if listed.physics.stiffness or any(table.stiffness for table in physics):
        settings += [Setting(WALL_LAW, key) for key in StiffnessLaw._fields]
    if any(table.model == "structured-tree" for table in outlets):
        settings += [Setting(OUTLETS, key) for key in TREE_KEYS if key in UNITS]
    if any(table.stiffness for table in outlets):
        settings += [Setting(TREE_WALL_LAW, key) for key in StiffnessLaw._fields]
    listed_names = [stenosis.name for stenosis in listed.stenoses]
    for name in dict.fromkeys(listed_names + [table.name for table in keys.stenosis]):
        settings += [Setting(STENOSIS, key, name) for key in _STENOSIS_KEYS]

    last_words = [setting.key for setting in settings]
    short = {setting.key: setting for setting in settings if last_words.count(setting.key) == 1}
    return short | {full_key(setting): setting for setting in settings}


def _settings_at_ends(listed: FlowModel) -> list[Setting]:
    """Return the settings of what drives a network, and of what it drains to."""
    if listed.circulation:
        parts = listed.circulation.elements.items()
        of_parts = [Setting(CIRCULATION, key, name) for name, part in parts for key in part.UNITS]
        return [Setting(CIRCULATION, "volume"), ADDED_VOLUME, *of_parts]
    if listed.heart_index is not None:
        return [OUTLET_PRESSURE, *(Setting(HEART, key) for key in VENTRICLE_UNITS)]
    if any(isinstance(inlet, Ejection) for inlet in listed.inlets):
        return [OUTLET_PRESSURE, *(Setting(INFLOW, key) for key in EJECTION_KEYS)]
    return [OUTLET_PRESSURE]


def full_key(setting: Setting) -> str:
    """Write a setting's key with its table, or with its stenosis or its part."""
    return f"{setting.owner or setting.section}.{setting.key}"


def listed_number(setting: Setting, model: Model) -> float:
    """Return the number that a setting has in a model which binds nothing to it."""
    listed, key = model.listed, setting.key
    if setting == OUTLET_PRESSURE:
        drains = {load.pressure / MMHG for load in listed.windkessels}
        number = drains.pop() if len(drains) == 1 else None
    elif setting.section == STENOSIS:
        number = next(getattr(part, key) for part in listed.stenoses if part.name == setting.owner)
    elif listed.circulation and setting.section == CIRCULATION:
        number = getattr(listed.circulation.parts.get(setting.owner, listed.circulation), key)
    elif setting.section in (HEART, INFLOW):
        shaped = (inlet for inlet in listed.inlets if isinstance(inlet, Ejection | Ventricle))
        number = getattr(next(shaped, None), key, None)
    elif key == "reference_pressure":
        number = listed.physics.reference_pressure / MMHG
    else:
        owners = {PHYSICS: listed.physics, WALL_LAW: listed.physics.stiffness}
        number = getattr(owners.get(setting.section, StructuredTree()), key, None)
    if number is None:
        raise InputError(
            f"A state changes {full_key(setting)}, which has no single value in {model.label}. "
            f"Give it one under [{setting.section}]."
        )
    return float(number)
