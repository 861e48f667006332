"""A person's derived quantities by the preset's neural network, at no solve."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.study.interpretation.derived import of_outcomes
from emuinfer.study.interpretation.sensors import STATISTICS_AT_SITE, as_recorded, misfit_at_sensor
from emuinfer.study.keys.schema import MeasurementTable
from emuinfer.study.modelling.model import Model
from emuinfer.study.modelling.preset_emulator import PresetEmulator
from emuinfer.study.observations.measurements import Measurement
from emuinfer.study.reading.inputs import Inputs


def emulated_quantities(
    inputs: Inputs, model: Model, emulator: PresetEmulator, thetas: Floats
) -> dict[str, Floats]:
    """Return each derived quantity at rows of parameters, with the recorded pressures at a sensor.

    The indices of the central wave are the model's own, even if a sensor lies there.
    """
    assert inputs.person
    at_site = [
        Measurement(
            name,
            MeasurementTable.model_validate({"quantity": "pressure", "statistic": statistic}),
            inputs.site,
        )
        for name, statistic in STATISTICS_AT_SITE.items()
    ]
    pressures = emulator.observing(at_site).outputs_at(thetas).T
    derived = emulator.quantities_at(thetas) | dict(zip(STATISTICS_AT_SITE, pressures, strict=True))
    misfits = {}
    for sensor in reversed(inputs.measurements):  # so that the first at a site counts
        if sensor.shows_true_pressure and not sensor.state:
            predicted = emulator.observing([sensor]).outputs_at(thetas)
            shifts = np.array([sensor.inferred_shift(model.values(theta)) for theta in thetas])
            misfits[sensor.site] = misfit_at_sensor(sensor, predicted, shifts, np.empty(0))
    derived = as_recorded(derived, inputs.site, inputs.outcomes, misfits)
    return derived | of_outcomes(inputs.person, derived)
