"""Pieces of study files, and ways to load them, that the tests of `study` share."""

import json
from pathlib import Path

import numpy as np

from emuinfer import Study

# For the sample mouse, with the fixture `load_mouse`.
LOADS = "[windkessel]\nmean_pressure = 15\ntime_constant = 0.13\n"
LEFT_FLOW = '[[measurement]]\nname = "left"\nquantity = "flow"\nvessel = "2"\nposition = 0.5\n'
MEAN_FLOW = LEFT_FLOW + 'statistic = "mean"\nvalue = 0.03\n'
LEFT_FACTOR = '[parameters.left]\nscales = "resistance"\nsubtree = "2"\nbounds = [0.3, 4.0]\n'
STIFFNESS = {"f": 8e4}

# For a person, with `load_study`.
BODY = '[network]\npreset = "human-systemic"\n'
LUNG = '[network]\npreset = "human-pulmonary"\n'
CUFF = "[cuff]\nsystolic = 132\ndiastolic = 84\n"
WRIST = '[pressure]\nfile = "wrist.csv"\nvessel = "radial"\n'

# For one tube, with `load_tube`.
TUBE_KEYS = 'network.file = "tube.csv"\nphysics = { wall = "root", reference_pressure = 80 }\n'
HUMAN_TUBE, MOUSE_TUBE = "40,1.2,5e5,130,1300,7e-4", "4,0.06,4e5,4e4,5e5,3e-7"
HEART = "[heart]\nperiod = 0.8\n"


def model_table(*names):
    return f"[models.chosen]\nparameters = {json.dumps(names)}\n"


def load_study(keys):
    Path("study.toml").write_text(keys)
    return Study.load("study.toml")


def free_parameters(study):
    return {parameter.name: parameter for parameter in study.problem().space}


def record_wrist(gain=1.0, zero=0.0, lag=0):
    study = load_study(f"{BODY}age = 50\n[inflow]\nheart_rate = 75")
    beat = study.simulate(at=["radial"], points=200)
    rows = np.c_[beat.times, zero + gain * np.roll(beat.pressure[0], lag)]
    np.savetxt("wrist.csv", rows, delimiter=",", header="time (s),pressure", comments="")


def load_tube(keys, tube=HUMAN_TUBE, head=TUBE_KEYS):
    Path("tube.csv").write_text(f"name,parent,length,radius,stiffness,R1,R2,C\na,,{tube}")
    Path("study.toml").write_text(head + keys)
    return Study.load("study.toml")


def record_beat(header, *columns):
    np.savetxt("beat.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
