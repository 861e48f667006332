"""What a person's result takes for granted, in the words that `check` prints."""

from collections.abc import Iterator

from emuinfer.core.units import MMHG
from emuinfer.study.modelling.model import Model
from emuinfer.study.people.norms import VENOUS_PRESSURE, Person
from emuinfer.study.reading.inputs import Inputs


def assumptions_of_person(person: Person, inputs: Inputs, model: Model) -> Iterator[str]:
    """Yield all that shapes a person's result, though it is neither measured nor inferred."""
    flow = model.flow_model
    physics = flow.physics
    known = "" if person.surface_area else "presumed "
    yield (
        f"the priors are for a {known}surface of {person.likely_surface_area:.2f} m², whose usual "
        f"stroke volume at rest is {person.measured_stroke_volume:.0f} ml"
    )
    yield (
        f"blood of density {physics.density:g} g/ml and viscosity {physics.viscosity:g} g/(cm s), "
        f"with {physics.friction} friction"
    )
    yield (
        f"a {physics.wall} wall, with the listed radii at {physics.reference_pressure / MMHG:.3g} "
        f"mmHg and a retardation time of {physics.retardation_time or 0:g} s"
    )
    if law := physics.stiffness:
        yield f"small arteries are stiffer by {law.k1:g} exp({law.k2:g} radius) dyn/cm²"
    if person.is_systemic and not flow.circulation:
        yield f"the systemic resistance counts from a venous pressure of {VENOUS_PRESSURE:g} mmHg"
    for measurement in inputs.measurements:
        keys = measurement.keys
        if keys.level_sd:
            yield f"the level of '{measurement.name}' errs with an sd of {keys.level_sd:g} mmHg"
        if keys.least_sd:
            least = f"{keys.least_sd:.2g} {measurement.unit}".strip()
            yield f"the model misses the shape of '{measurement.name}' by an sd of {least} or more"
    yield f"a grid of refinement {flow.refinement:g}, with {flow.steps} steps in a beat"
