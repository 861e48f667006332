"""The quantities of a solved beat that a study can measure, with their units."""

# The clinical indices of a ventricle's beat; see `VentricleBeat.clinical_index`.
PUMPING_QUANTITIES = {
    "ejection_fraction": "",
    "end_diastolic_volume": "ml",
    "stroke_work": "mmHg ml",
    "coupling": "",
    "valve_mean_drop": "mmHg",
    "valve_peak_velocity": "m/s",
    "regurgitant_fraction": "",
}
# Those that need a ventricle.
HEART_QUANTITIES = {"ventricle_pressure": "mmHg", "ventricle_volume": "ml", **PUMPING_QUANTITIES}
# Those that are one number for the whole beat, and have no waveform.
WHOLE_BEAT_QUANTITIES = {
    "cardiac_output": "l/min",
    "stroke_volume": "ml",
    "ejection_time": "s",
    "carotid_femoral_speed": "m/s",
    **PUMPING_QUANTITIES,
}
QUANTITIES = {
    "pressure": "mmHg",
    "flow": "ml/s",
    "area": "cm²",
    "diameter": "cm",
    "velocity": "cm/s",
    "volume": "ml",  # of a lumped part
    **WHOLE_BEAT_QUANTITIES,
    **HEART_QUANTITIES,
}
