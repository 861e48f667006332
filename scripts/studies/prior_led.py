"""Real people under the default bounds and wider ones: was each number that moves marked?

DATA holds a folder for each person, with a study.toml. A quantity moves if its median or an end of
its 95% interval does so by over half its sd. Both sides are solved at many draws for that, since
the usual 200 leave an end uncertain by a fifth of an sd.
"""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import emuinfer
from emuinfer.study.predictions import WholeNetwork, predict
from scripts.common import in_processes, parser_for, print_table

WIDER = {"r1": [-8, 2.5], "r2": [-8, 2.5], "c": [-20, 2.5]}
MAIN = [
    "total_resistance", "total_compliance", "pulse_wave_speed", "proximal_resistance",
    "distal_resistance", "outlet_compliance", "f",
]  # fmt: skip
DRAWS, MOVE = 1500, 0.5


def fit(job: tuple[Path, str, dict]) -> tuple[dict[str, np.ndarray], dict[str, str], bool]:
    path, model, bounds = job
    text = path.read_text().replace('file = "', f'file = "{path.parent.resolve().as_posix()}/')
    text += "".join(f"\n[parameters.{name}]\nbounds = {own}" for name, own in bounds.items())
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "study.toml")).write_text(text)
        study = emuinfer.Study.load(copy)
    result = emuinfer.infer(study, model, workers=1, runs_dir=None)
    whole = WholeNetwork.of(study, model)
    runs = result.predict(lambda theta: whole.solve(theta)[0], DRAWS)
    values = predict(whole, runs.thetas, runs.outputs, 0).derived | {"f": result.draws["f"]}
    return values, result.prior_led, result.converged


def main() -> None:
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", default="4d")
    given = parser.parse_args()
    paths = sorted(given.data.glob("*/study.toml"))[::3]
    fits = in_processes(fit, [(path, given.model, own) for path in paths for own in ({}, WIDER)])
    rows, counts = [], Counter()
    for path, (usual, marks, converged), (wide, _, too) in zip(
        paths, fits[::2], fits[1::2], strict=True
    ):
        rows.append([path.parent.name, converged and too])
        for name in MAIN:
            before, after = (np.quantile(own[name], [0.025, 0.5, 0.975]) for own in (usual, wide))
            move = np.abs(after - before).max() / usual[name].std()
            counts[bool(move > MOVE), name in marks] += 1
            rows[-1].append(f"{move:.1f}" + "†" * (name in marks))
    title = (
        f"Moves in sds; † is marked. Of those that moved, {counts[True, True]} were marked and "
        f"{counts[True, False]} were not. Of the others, {counts[False, True]} were marked and "
        f"{counts[False, False]} were not."
    )
    print_table(title, ["", "Converged", *MAIN], rows)


if __name__ == "__main__":
    main()
