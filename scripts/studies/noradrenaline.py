"""One person at rest and under noradrenaline: a joint fit, and a prediction put to the test.

DATA has network.csv, and rest.csv, low.csv, middle.csv and high.csv with time, flow and pressure
(Mariscal-Harana et al. 2021).
"""

from pathlib import Path

import numpy as np

import emuinfer
from scripts.common import parser_for, print_table, timed

BASE = """
[network]
file = "DATA/network.csv"
[inflow]
file = "DATA/rest.csv"
[pressure]
file = "DATA/rest.csv"
[physics]
wall = "root"
viscosity = 0.04
friction = "power-law"
reference_pressure = 59.3
[parameters.tone]
scales = "resistance"
[parameters.wall]
scales = "stiffness"
[parameters.yielding]
scales = "C"
"""
DOSE = """
[states.NAME]
inflow = { file = "DATA/NAME.csv" }
set = { tone = "NAME_tone", wall = "NAME_wall", yielding = "NAME_yielding" }
[parameters.NAME_tone]
bounds = [0.5, 3]
[parameters.NAME_wall]
bounds = [0.5, 3]
[parameters.NAME_yielding]
bounds = [0.2, 2]
[[measurement]]
quantity = "pressure"
state = "NAME"
file = "DATA/NAME.csv"
"""
HIGH = """
[states.high]
inflow = { file = "DATA/high.csv" }
set = { tone = "middle_tone", wall = "middle_wall", yielding = "middle_yielding" }
"""
DOSES = ("low", "middle")
QUANTITIES = ("total_resistance", "pulse_wave_speed", "total_compliance")


def load(data: Path, out: Path, doses: tuple[str, ...], extra: str = "") -> emuinfer.Study:
    """Write and load the joint study of rest and some doses."""
    of_doses = [f"{dose}_{name}" for dose in doses for name in ("tone", "wall", "yielding")]
    text = BASE + "".join(DOSE.replace("NAME", dose) for dose in doses) + extra
    text += f"[models.joint]\nparameters = {['f', 'r1', 'r2', 'c', *of_doses]}\n"
    out.mkdir(parents=True, exist_ok=True)
    (out / "study.toml").write_text(text.replace("DATA", data.resolve().as_posix()))
    return emuinfer.Study.load(out / "study.toml")


def interval(estimate: dict) -> str:
    """Format a median and its interval."""
    return "{median:.3g} ({lower:.3g} to {upper:.3g})".format(**estimate)


def cost(data: Path, out: Path) -> float:
    """Return a solve of the three states, over three times that of the first alone."""
    simulators = [load(data, out, doses).simulator() for doses in (DOSES, ())]
    theta = np.array([4e5, 0, 0, 0, *[1.0] * 6])
    seconds = [
        [timed(simulator.solve, theta[: simulator.inputs])[0] for simulator in simulators]
        for _ in range(200)
    ]
    return float(np.median(np.divide(*np.transpose(seconds)))) / 3


def main() -> None:
    """Print the changes that the joint fit finds, and then test it on the high dose."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    arguments = parser.parse_args()
    print(f"Three states cost {cost(arguments.data, arguments.out):.2f} times three solves of one.")
    options = {"out": arguments.out / "results", "runs_dir": arguments.out / "runs", "min_ess": 400}
    result = emuinfer.infer(load(arguments.data, arguments.out, DOSES), force=True, **options)
    rows = [
        [
            name,
            interval(result.derived[name]),
            *(interval(result.states[dose]["change"][name]) for dose in DOSES),
        ]
        for name in QUANTITIES
    ]
    title = f"Converged: {result.converged}; fits: {result.fits}"
    title += f"; solves: {sum(result.solves.values()):,}"
    print_table(title, ["", "At rest", *(f"Change at the {dose} dose" for dose in DOSES)], rows)

    result = emuinfer.infer(load(arguments.data, arguments.out, DOSES, HIGH), **options)
    measured = np.genfromtxt(
        arguments.data / "high.csv", delimiter=",", names=True, deletechars=""
    )["pressure_(mmHg)"]
    rows = [
        [name, interval(result.states["high"]["derived"][f"{name}_pressure"]), f"{pressure:.0f}"]
        for name, pressure in {
            "systolic": measured.max(),
            "mean": measured.mean(),
            "diastolic": measured.min(),
        }.items()
    ]
    print_table(
        f"The high dose, in {sum(result.solves.values())} solves",
        ["", "Predicted", "Measured"],
        rows,
    )


if __name__ == "__main__":
    main()
