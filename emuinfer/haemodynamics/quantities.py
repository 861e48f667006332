"""The quantities of a solved beat that a study can measure, with their units."""

# The clinical indices of a ventricle's beat; see `VentricleBeat.figures`.
OF_PUMPING = {
    "ejection_fraction": "",
    "end_diastolic_volume": "ml",
    "stroke_work": "mmHg ml",
    "coupling": "",
    "valve_mean_drop": "mmHg",
    "regurgitant_fraction": "",
}
# Those that need a ventricle.
OF_HEART = {"ventricle_pressure": "mmHg", "ventricle_volume": "ml", **OF_PUMPING}
# Those that are one number for the whole beat, and have no waveform.
OF_WHOLE_BEAT = {
    "cardiac_output": "l/min",
    "stroke_volume": "ml",
    "carotid_femoral_speed": "m/s",
    **OF_PUMPING,
}
QUANTITIES = {
    "pressure": "mmHg",
    "flow": "ml/s",
    "area": "cm²",
    "diameter": "cm",
    "velocity": "cm/s",
    **OF_WHOLE_BEAT,
    **OF_HEART,
}
