"""Real people under the default priors and far wider ones: is each number that moves marked?

DATA holds a folder for each person, with a study.toml, and every third is taken. A quantity has
moved if its median does so by over one sd, and has stayed if by under 0.3 sd.
"""

from collections import Counter
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import emuinfer
from emuinfer.study.interpretation.predictions import WholeNetwork, predict
from scripts.common import in_processes, parser_for, print_table

WIDER = {"r1": [-8, 2.5], "r2": [-8, 2.5], "c": [-20, 2.5]}
WIDER_STIFFNESS = 3.0  # times the default bounds of f, either way
MAIN = [
    "total_resistance", "total_compliance", "pulse_wave_speed", "proximal_resistance",
    "distal_resistance", "outlet_compliance", "f",
]  # fmt: skip
MOVED, STAYED = 1.0, 0.3
DRAWS = 600  # of each fit, which give a median to about a twentieth of an sd


def widened(path: Path) -> emuinfer.Study:
    """Load a study with far wider bounds."""
    stiffness = next(
        parameter
        for parameter in emuinfer.Study.load(path).problem().space
        if parameter.name == "f"
    )
    bounds = WIDER | {"f": [stiffness.lower / WIDER_STIFFNESS, stiffness.upper * WIDER_STIFFNESS]}
    text = path.read_text().replace('file = "', f'file = "{path.parent.resolve().as_posix()}/')
    text += "".join(f"\n[parameters.{name}]\nbounds = {ends}" for name, ends in bounds.items())
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "study.toml")).write_text(text)
        return emuinfer.Study.load(copy)


def fit(job: tuple[Path, str, bool]) -> tuple[dict[str, np.ndarray], dict[str, str], bool]:
    """Infer one person, and return the quantities' draws, their marks and the convergence."""
    path, model, is_wide = job
    study = widened(path) if is_wide else emuinfer.Study.load(path)
    result = emuinfer.infer(study, model, min_ess=400, workers=1, runs_dir=None)
    whole = WholeNetwork.of(study, model)
    runs = result.predict(lambda theta: whole.solve(theta)[0], DRAWS)
    values = predict(whole, runs.thetas, runs.outputs, 0).derived | {"f": result.draws["f"]}
    return values, result.prior_led, result.converged


def main() -> None:
    """Fit each person under both priors, and print each move with its mark."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", default="4d")
    arguments = parser.parse_args()
    paths = sorted(arguments.data.glob("*/study.toml"))[::3]
    fits = in_processes(fit, list(product(paths, [arguments.model], (False, True))))
    rows, counts, marked = [], Counter(), Counter()
    for path, usual, wide in zip(paths, fits[::2], fits[1::2], strict=True):
        (before, marks, converged), (after, _, wide_converged) = usual, wide
        rows.append([path.parent.name, converged and wide_converged])
        for name in MAIN:
            move = abs(np.median(after[name]) - np.median(before[name])) / before[name].std()
            if move > MOVED:
                kind = "moved"
            elif move < STAYED:
                kind = "stayed"
            else:
                kind = "lay between"
            counts[kind] += 1
            rows[-1].append(f"{move:.1f}")
            if name in marks:
                marked[kind] += 1
                rows[-1][-1] += "†"
    print_table("Moves of the median, in sds; † is a mark", ["", "Converged", *MAIN], rows)
    print()
    for kind, count in counts.items():
        print(f"Of {count} that {kind}, {marked[kind]} were marked.")


if __name__ == "__main__":
    main()
