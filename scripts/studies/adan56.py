"""Errors on the ADAN56 network of Boileau et al. (2015), in their measures.

STUDY is the benchmark as a study. REFERENCE is a JSON file with `pressure_times`, `flow_times`,
and under `sites` the published `pressure` and `flow` in the middle of some vessels.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from emuinfer import Study
from scripts.common import parser_for, print_table

OTHER_SITES = (
    *("thoracic_aorta_III", "renal_R", "common_iliac_R"),
    *("internal_carotid_R", "internal_iliac_R", "anterior_tibial_R"),
)


def percent(errors: np.ndarray) -> str:
    """Format the RMS of some relative errors, in percent."""
    return f"{100 * np.sqrt(np.mean(errors**2)):.2f}"


def main() -> None:
    """Print the errors against the published waves, and against a finer grid."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("study", type=Path)
    parser.add_argument("reference", type=Path)
    arguments = parser.parse_args()
    study, known = Study.load(arguments.study), json.loads(arguments.reference.read_text())
    finer = Study(replace(study.inputs, model=replace(study.inputs.model, refinement=5.0)))
    names = [*known["sites"], *OTHER_SITES]
    beat, fine = (
        version.simulate(at=[(name, 0.5) for name in names], points=4000)
        for version in (study, finer)
    )
    rows = []
    for k, name in enumerate(names):
        published = ["", ""]
        if site := known["sites"].get(name):
            pressure = np.interp(known["pressure_times"], beat.times, beat.pressure[k])
            flow = np.interp(known["flow_times"], beat.times, beat.flow[k])
            published = [
                percent(pressure / site["pressure"] - 1),
                percent((flow - site["flow"]) / max(site["flow"])),
            ]
        of_flow = (beat.flow[k] - fine.flow[k]) / fine.flow[k].max()
        rows.append(
            [name, *published, percent(beat.pressure[k] / fine.pressure[k] - 1), percent(of_flow)]
        )
    header = ["Site", "Pressure", "Flow", "Pressure, from a finer grid", "Flow, from a finer grid"]
    print_table("RMS errors, in percent of the pressure and of the peak flow", header, rows)


if __name__ == "__main__":
    main()
