"""Sample studies of a synthetic person, lung and heart, with their recordings."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.files import write_bytes, write_csv
from emuinfer.study.study import Study

_POINTS, _NOISE = 200, 0.4  # in a beat; and mmHg
_PERSON = """\
# A study of a SYNTHETIC person, whose central pressure is {central} mmHg and whose stroke volume is
# {stroke_volume:g} ml. Put in your own numbers and files, and run
#   emuinfer check study.toml
#   emuinfer infer study.toml --out results

[network]
preset = "human-systemic"
age = 62                  # optional, but it narrows the priors
height = 172              # cm; optional

[cuff]
systolic = {systolic:.0f}
diastolic = {diastolic:.0f}

[pressure]
file = "wrist.csv"        # one beat or many
vessel = "radial"         # or aortic_root, carotid, brachial, finger, femoral or ankle
calibrated = false        # a tonometer in its own units; leave it out for mmHg

# [inflow]                # with no file it is a shape, whose numbers are inferred
# file = "flow.csv"

# [[measurement]]
# quantity = "cardiac_output"  # l/min; or stroke_volume in ml, or carotid_femoral_speed in m/s
# value = 4.9
# sd = 0.5
"""
_LUNG = """\
# A right-heart catheter in a SYNTHETIC lung, whose vascular resistance is {wood:.1f} Wood units.
# Put in your own numbers and file, and run
#   emuinfer check study.toml
#   emuinfer infer study.toml --out results

[network]
preset = "human-pulmonary"

[pressure]
file = "artery.csv"       # in the main pulmonary artery; one beat or many

[outlets]
pressure = 9              # the wedge pressure, in mmHg; it is inferred if it is left out

[[measurement]]
quantity = "cardiac_output"
value = {output:.1f}               # l/min
sd = 0.4
"""
_HEART = """\
# A right-heart catheter in a SYNTHETIC person, whose ventricle has an elastance of
# {max_elastance:g} mmHg/ml. Put in your own numbers and file, and run
#   emuinfer check study.toml
#   emuinfer infer study.toml --out results

[network]
preset = "human-pulmonary"

[heart]                   # any number that is not given here is inferred
side = "right"

[pressure]
file = "catheter.csv"     # one beat or many
column = "artery"

[[measurement]]
quantity = "ventricle_pressure"
file = "catheter.csv"
column = "ventricle"

[[measurement]]
quantity = "cardiac_output"
value = {output:.1f}               # l/min
sd = 0.4

[outlets]
pressure = 9              # the wedge pressure, in mmHg
"""
# The keys and the parameters that each was made with, its site, and the files that it has.
SAMPLES = {
    "person": (
        'network = { preset = "human-systemic", age = 62, height = 172 }\ninflow.heart_rate = 68',
        {"stroke_volume": 72.0, "wall_stiffness": 1.6e6, "peripheral_resistance": 0.88},
        ("wrist.csv", "flow.csv"),
    ),
    "lung": (
        'network.preset = "human-pulmonary"\ninflow.heart_rate = 80\noutlets.pressure = 9',
        {"stroke_volume": 55.0, "wall_stiffness": 6e5, "peripheral_resistance": 0.45}
        | {"proximal_factor": 1.0, "peripheral_compliance": 0.8},
        ("artery.csv",),
    ),
    "heart": (
        'network.preset = "human-pulmonary"\nheart.heart_rate = 80\noutlets.pressure = 9',
        {"max_elastance": 1.1, "min_elastance": 0.07, "filling_pressure": 9.0}
        | {"wall_stiffness": 6e5, "peripheral_resistance": 0.45, "peripheral_compliance": 0.8},
        ("catheter.csv",),
    ),
}


def write_sample(kind: str, folder: Path, overwrite: bool = False) -> Path:
    """Write a commented study and its recordings; return the study's path."""
    keys, truth, files = SAMPLES[kind]
    for name in () if overwrite else ("study.toml", *files):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists. Choose another folder, or add --force.")
    with TemporaryDirectory() as scratch:
        write_bytes(path := Path(scratch, "truth.toml"), keys.encode())
        sites = ["aortic_root", "brachial", "radial"] if kind == "person" else None
        beat = Study.load(path).simulate(truth, at=sites, points=_POINTS)
    errors = _NOISE * np.random.default_rng(0).standard_normal((2, _POINTS))
    noisy, output = beat.pressure[-1] + errors[0], 0.06 * beat.flow[0].mean()

    def record(name: str, columns: dict[str, Floats]) -> None:
        rows = np.column_stack([beat.times, *columns.values()]).round(5)
        write_csv(folder / name, ["time (s)", *columns], rows.tolist())

    if kind == "person":
        central, arm = beat.pressure[:2]
        record("wrist.csv", {"tonometer": (noisy - 60) / 25})
        record("flow.csv", {"flow (ml/s)": beat.flow[0]})
        extremes = f"{central.max():.0f} over {central.min():.0f}"
        text = _PERSON.format(central=extremes, systolic=arm.max(), diastolic=arm.min(), **truth)
    elif beat.ventricle_pressure is not None:
        ventricle = beat.ventricle_pressure + errors[1]
        record("catheter.csv", {"ventricle (mmHg)": ventricle, "artery (mmHg)": noisy})
        text = _HEART.format(output=output, **truth)
    else:
        record("artery.csv", {"pressure (mmHg)": noisy})
        text = _LUNG.format(output=output, wood=(beat.pressure[0].mean() - 9) / output)
    write_bytes(folder / "study.toml", text.encode())
    return folder / "study.toml"
