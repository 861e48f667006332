"""Sample studies of a synthetic person, lung, heart and circulation, with their recordings."""

from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.machinery.files import write_bytes, write_csv
from emuinfer.study.examples.mouse import require_absent
from emuinfer.study.keys.units import LITRES_A_MINUTE
from emuinfer.study.study import Study

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solution import Beat

# All the numbers of the samples are invented.
_POINTS = 200  # in a beat
_NOISE_SD = 0.4  # mmHg
_WEDGE_PRESSURE = 9  # mmHg, as the studies of the lung and the heart state it
_TONOMETER_ZERO, _TONOMETER_UNIT = 60, 25  # mmHg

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
_CIRCULATION = """\
# The hospital record of a SYNTHETIC patient, whose left ventricle has an elastance of
# {left_ventricle_max_elastance:g} mmHg/ml. Put in your own numbers, delete what was not measured,
# and run   emuinfer check study.toml   emuinfer infer study.toml --out results

[circulation]             # any main number that is not given here is inferred
heart_rate = 84

[network]                 # with no preset all is lumped; these three are optional
age = 68
height = 175              # cm
weight = 80               # kg

[cuff]
systolic = {systolic:.0f}
diastolic = {diastolic:.0f}

[[measurement]]
name = "pulmonary_systolic"
quantity = "pressure"
vessel = "pulmonary_arteries"
statistic = "max"
value = {lung_systolic:.0f}
sd = 3

[[measurement]]
name = "pulmonary_diastolic"
quantity = "pressure"
vessel = "pulmonary_arteries"
statistic = "min"
value = {lung_diastolic:.0f}
sd = 3

[[measurement]]
name = "wedge"
quantity = "pressure"
vessel = "left_atrium"
statistic = "mean"
value = {wedge:.0f}
sd = 2

[[measurement]]
name = "venous"
quantity = "pressure"
vessel = "right_atrium"
statistic = "mean"
value = {venous:.0f}
sd = 2

[[measurement]]
quantity = "cardiac_output"
value = {output:.1f}               # l/min
sd = 0.4

[[measurement]]
quantity = "ejection_fraction"  # of the left ventricle, unless vessel = "right_ventricle"
value = {fraction:.2f}
sd = 0.05
"""


class Sample(NamedTuple):
    """How one sample is made."""

    keys: str  # of the study that is simulated
    truth: dict[str, float]  # the parameters' values
    files: tuple[str, ...]  # that it writes, besides study.toml
    # Writes those files, given the folder, the beat and the truth, and returns the study's text.
    record: Callable[[Path, "Beat", Mapping[str, float]], str]
    sites: tuple[str, ...] = ()  # by default the inlet


def write_sample(kind: str, folder: Path, overwrite: bool = False) -> Path:
    """Write a commented study and its recordings, and return the study's path."""
    sample = SAMPLES[kind]
    if not overwrite:
        require_absent(folder, ("study.toml", *sample.files))
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "truth.toml")
        write_bytes(path, sample.keys.encode())
        beat = Study.load(path).simulate(sample.truth, at=sample.sites, points=_POINTS)
    text = sample.record(folder, beat, sample.truth)
    write_bytes(folder / "study.toml", text.encode())
    return folder / "study.toml"


def _record_person(folder: Path, beat: "Beat", truth: Mapping[str, float]) -> str:
    """Record a tonometer at the wrist, the aortic flow and a cuff."""
    central, arm, wrist = beat.pressure
    tonometer = (wrist + _noise()[0] - _TONOMETER_ZERO) / _TONOMETER_UNIT
    _write_recording(folder / "wrist.csv", beat.times, {"tonometer": tonometer})
    _write_recording(folder / "flow.csv", beat.times, {"flow (ml/s)": beat.flow[0]})
    extremes = f"{central.max():.0f} over {central.min():.0f}"
    return _PERSON.format(central=extremes, systolic=arm.max(), diastolic=arm.min(), **truth)


def _record_lung(folder: Path, beat: "Beat", truth: Mapping[str, float]) -> str:
    """Record a catheter in the main pulmonary artery, and the cardiac output."""
    artery = beat.pressure[0] + _noise()[0]
    _write_recording(folder / "artery.csv", beat.times, {"pressure (mmHg)": artery})
    output = LITRES_A_MINUTE * beat.flow[0].mean()
    return _LUNG.format(output=output, wood=(beat.pressure[0].mean() - _WEDGE_PRESSURE) / output)


def _record_heart(folder: Path, beat: "Beat", truth: Mapping[str, float]) -> str:
    """Record catheters in the right ventricle and the artery, and the cardiac output."""
    assert beat.ventricle_pressure is not None
    artery_noise, ventricle_noise = _noise()
    columns = {
        "ventricle (mmHg)": beat.ventricle_pressure + ventricle_noise,
        "artery (mmHg)": beat.pressure[0] + artery_noise,
    }
    _write_recording(folder / "catheter.csv", beat.times, columns)
    return _HEART.format(output=LITRES_A_MINUTE * beat.flow[0].mean(), **truth)


def _record_circulation(folder: Path, beat: "Beat", truth: Mapping[str, float]) -> str:
    """Note what a cuff, a right-heart catheter and an echo would find."""
    body, lung, left_atrium, right_atrium = beat.pressure
    assert beat.ventricle_volume is not None
    return _CIRCULATION.format(
        systolic=body.max(),
        diastolic=body.min(),
        lung_systolic=lung.max(),
        lung_diastolic=lung.min(),
        wedge=left_atrium.mean(),
        venous=right_atrium.mean(),
        output=LITRES_A_MINUTE * beat.flow[0].mean(),
        fraction=np.ptp(beat.ventricle_volume) / beat.ventricle_volume.max(),
        **truth,
    )


def _noise() -> Floats:
    """Return the errors of two pressure sensors, which are the same at every call."""
    return _NOISE_SD * np.random.default_rng(0).standard_normal((2, _POINTS))


def _write_recording(path: Path, times: Floats, columns: Mapping[str, Floats]) -> None:
    rows = np.column_stack([times, *columns.values()]).round(5)
    write_csv(path, ["time (s)", *columns], rows.tolist())


_LUNG_KEYS = f'network.preset = "human-pulmonary"\noutlets.pressure = {_WEDGE_PRESSURE}\n'
_LUNG_TRUTH = {"wall_stiffness": 6e5, "peripheral_resistance": 0.45, "peripheral_compliance": 0.8}
SAMPLES = {
    "person": Sample(
        'network = { preset = "human-systemic", age = 62, height = 172 }\ninflow.heart_rate = 68',
        {"stroke_volume": 72.0, "wall_stiffness": 1.6e6, "peripheral_resistance": 0.88},
        ("wrist.csv", "flow.csv"),
        _record_person,
        sites=("aortic_root", "brachial", "radial"),
    ),
    "lung": Sample(
        _LUNG_KEYS + "inflow.heart_rate = 80",
        _LUNG_TRUTH | {"stroke_volume": 55.0, "proximal_factor": 1.0},
        ("artery.csv",),
        _record_lung,
    ),
    "heart": Sample(
        _LUNG_KEYS + "heart.heart_rate = 80",
        _LUNG_TRUTH | {"max_elastance": 1.1, "min_elastance": 0.07, "filling_pressure": 9.0},
        ("catheter.csv",),
        _record_heart,
    ),
    "circulation": Sample(
        "network = { age = 68, height = 175, weight = 80 }\ncirculation.heart_rate = 84",
        {
            "left_ventricle_max_elastance": 0.7,
            "volume": 1750.0,
            "systemic_arteries_resistance": 1.05,
        },
        (),
        _record_circulation,
        sites=("systemic_arteries", "pulmonary_arteries", "left_atrium", "right_atrium"),
    ),
}
