"""The drop across a coarctation, from four recordings of a person at their own heart rates.

DATA has a folder for each person, with ascending_flow.csv, ascending_pressure.csv,
descending_flow.csv and descending_pressure.csv (Mariscal-Harana et al. 2021). They have no
geometry, so the one below is assumed.
"""

from pathlib import Path

import emuinfer
from scripts.common import parser_for, print_table

NETWORK = """\
name,parent,length,radius
ascending,,6,1.1
upper_body,ascending,25,0.75
descending,ascending,25,0.8
"""
STUDY = """\
[network]
file = "network.csv"

[inflow]
file = "FOLDER/ascending_flow.csv"

[physics]
wall = "root"
reference_pressure = 55

[windkessel]
split = "outlet-radius"

[[stenosis]]
name = "isthmus"
vessel = "descending"
position = 0.15
length = 1.0
severity = "narrowing"

[[measurement]]
name = "ascending_pressure"
quantity = "pressure"
file = "FOLDER/ascending_pressure.csv"
vessel = "ascending"
position = 0.5
stretch = true
shift = "catheter_lag"

[[measurement]]
name = "descending_pressure"
quantity = "pressure"
file = "FOLDER/descending_pressure.csv"
vessel = "descending"
position = 0.5
stretch = true
shift = "catheter_lag"

[[measurement]]
name = "descending_flow"
quantity = "flow"
file = "FOLDER/descending_flow.csv"
vessel = "descending"
position = 0.5
stretch = true
shift = "scanner_lag"

[parameters.narrowing]
bounds = [0, 0.9]

[parameters.catheter_lag]
bounds = [-0.12, 0.12]

[parameters.scanner_lag]
bounds = [-0.12, 0.12]

[parameters.lower_body]
scales = "resistance"
vessels = ["descending"]
bounds = [0.3, 3.0]

[states.repaired]
set = { narrowing = 0 }

[models.narrowed]
parameters = ["f", "r1", "r2", "c", "narrowing", "lower_body", "catheter_lag", "scanner_lag"]
"""


def write_study(person: Path, out: Path) -> Path:
    """Write one person's study, and return its path."""
    out.mkdir(parents=True, exist_ok=True)
    (out / "network.csv").write_text(NETWORK)
    (out / "study.toml").write_text(STUDY.replace("FOLDER", person.resolve().as_posix()))
    return out / "study.toml"


def interval(estimate: dict, digits: int = 1) -> str:
    """Format a median and its interval."""
    return "{median:.{0}f} ({lower:.{0}f} to {upper:.{0}f})".format(digits, **estimate)


def outcome(result) -> str:
    """Say whether a fit converged, and also follows the data."""
    if not result.converged:
        return "no"
    return "yes" if result.fits else "converged"


def main() -> None:
    """Fit each person, and print the inferred drops beside the catheters'."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    arguments, rows = parser.parse_args(), []
    for person in sorted(path.parent for path in arguments.data.glob("*/ascending_flow.csv")):
        out = arguments.out / person.name
        study = emuinfer.Study.load(write_study(person, out))
        options = {"min_ess": 400, "runs_dir": arguments.out / "runs"}
        result = emuinfer.infer(study, out=out / "results", force=True, **options)
        above, below, _ = (measurement.waveform for measurement in study.inputs.measurements)
        rows.append(
            [
                person.name,
                interval(vars(result.posterior["narrowing"]), 2),
                interval(result.derived["isthmus_mean_drop"]),
                f"{above.mean() - below.mean():.1f}",
                interval(result.derived["isthmus_peak_drop"]),
                f"{(above.values - below.at(above.times)).max():.1f}",
                interval(result.states["repaired"]["change"]["systolic_pressure"]),
                ", ".join(f"{fit['rms_error']:.1f}" for fit in result.measurements.values()),
                outcome(result),
            ]
        )
    header = [
        "Person",
        "Severity",
        "Mean drop",
        "Between catheters",
        "Peak drop",
        "Between catheters",
    ]
    print_table("Drops are in mmHg", [*header, "Repair", "RMS errors", "Converged, and fits"], rows)


if __name__ == "__main__":
    main()
