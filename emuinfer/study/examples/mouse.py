"""A synthetic mouse: the published geometry, an invented inflow, known parameters, and noise."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.inlet import Inlet
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.presets import preset_network
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.haemodynamics.windkessel import nominal_windkessels
from emuinfer.machinery.files import write_bytes, write_csv
from emuinfer.study.reading.inputs import Inputs
from emuinfer.study.study import Study

# All of these numbers are invented, to be of the size that the control mouse has.
TRUTH = {"f": 80_000.0, "r1": 1.2, "r2": 0.2, "c": -0.8, "xi": 0.2}
NOISE_SD = 0.25  # mmHg
PERIOD, MEAN_PRESSURE, TIME_CONSTANT = 0.11, 15.0, 0.13  # s, mmHg, s
_SAMPLES = 512  # in a beat
_EJECTING_SHARE = 0.55  # of the beat
_PEAK_FLOW = 0.55  # ml/s
_TRUTH_IN_WORDS = ", ".join(f"{name} = {value:g}" for name, value in TRUTH.items())
_FILES = ("study.toml", "network.csv", "inflow.csv", "pressure.csv")

_STUDY = f"""\
# A study of a SYNTHETIC mouse. Replace its three files with your own, and run
#   emuinfer check study.toml
#   emuinfer infer study.toml --out results
# The sample pressure was made with {_TRUTH_IN_WORDS},
# and white noise of {NOISE_SD} mmHg. Paths are relative to this file.

[network]
file = "network.csv"      # .csv, .xlsx, openBF .yaml, or connectivity with dimensions = "..."
# unit = "mm"             # of lengths and radii, if the header has none; cm by default

[inflow]
file = "inflow.csv"       # .csv, .tsv, .txt, .dat, .flow, .xlsx, .mat or .npy; one beat or many
# period = 0.11           # s; needed only if no file has a time column
# unit = "ml/min"         # if the header has none; ml/s by default
# column = "flow"         # a name, or a number from 1

[pressure]
file = "pressure.csv"
# unit = "kPa"            # if the header has none; mmHg by default
# vessel = "1"            # where it was measured; the first vessel by default
# position = 0.0          # from 0 at the vessel's inlet to 1 at its outlet

# These two set the nominal outlet loads, which r1, r2 and c then scale. They belong to the sample:
# delete them for your own data, and both are estimated from your pressure.
[windkessel]
mean_pressure = {MEAN_PRESSURE}      # mmHg
time_constant = {TIME_CONSTANT}      # s

# [noise]                 # by default the residuals decide whether it is correlated
# model = "iid"           # independent, as in the paper

# [[measurement]]         # any number more, of pressure, flow, area, diameter or velocity
# name = "left_flow"
# quantity = "flow"
# vessel = "2"
# position = 0.5
# file = "left.csv"       # or statistic = "mean", with value and sd

# [physics]               # these are the defaults
# density = 1.055         # g/ml
# viscosity = 0.049       # g/(cm s)
# wall = "inverse-root"   # or "root", as is usual for people; or "tangent"
# reference_pressure = 0  # mmHg, at which the radii were measured
# friction = "boundary-layer"  # or "power-law", with profile_order

# [parameters.f]          # likewise for r1, r2, c and xi
# bounds = [1e4, 1e6]     # stated bounds are hard; without them the data may lead anywhere
# prior_mean = 8e4        # with prior_sd, a truncated normal; else the prior is flat
# prior_sd = 2e4

# [parameters.xi]
# fixed = 0.1

# [parameters.left_resistance]  # a factor of your own
# scales = "resistance"
# subtree = "2"
# bounds = [0.3, 4.0]

# [models.regional]       # your own models run in place of 4d and 5d
# parameters = ["f", "r1", "r2", "c", "left_resistance"]
"""


def synthetic_model() -> FlowModel:
    """Return the control mouse's tree, driven by a smooth ejection that peaks early."""
    times = np.linspace(0.0, PERIOD, _SAMPLES + 1)
    progress = np.minimum(times / (_EJECTING_SHARE * PERIOD), 1.0)
    shape = progress**2 * (1 - progress) ** 3
    inflow = Waveform(times, _PEAK_FLOW * shape / shape.max(), PERIOD)
    network = preset_network("mouse-control")
    loads = nominal_windkessels(network, MEAN_PRESSURE * MMHG / inflow.mean(), TIME_CONSTANT)
    return FlowModel(network, (Inlet(inflow),), loads)


def write_synthetic_study(folder: Path, overwrite: bool = False) -> Path:
    """Write a commented study and its three files, and return the study's path."""
    if not overwrite:
        require_absent(folder, _FILES)
    model = synthetic_model()
    beat = Study(Inputs(model)).simulate(TRUTH, points=_SAMPLES)
    pressure = beat.pressure[0] + NOISE_SD * np.random.default_rng(0).standard_normal(_SAMPLES)
    vessels = [
        (vessel.name, vessel.parent, vessel.length, vessel.radius)
        for vessel in model.network.vessels
    ]
    write_csv(folder / "network.csv", ["name", "parent", "length (cm)", "radius (cm)"], vessels)
    _write_waveform(folder / "inflow.csv", "flow (ml/s)", model.inflow.times, model.inflow.values)
    _write_waveform(folder / "pressure.csv", "pressure (mmHg)", beat.times, pressure)
    write_bytes(folder / "study.toml", _STUDY.encode())
    return folder / "study.toml"


def require_absent(folder: Path, names: Iterable[str]) -> None:
    """Refuse to write an example over any of these files."""
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists. Choose another folder, or add --force.")


def _write_waveform(path: Path, label: str, times: Floats, values: Floats) -> None:
    write_csv(path, ["time (s)", label], np.column_stack([times, values]).round(10).tolist())
