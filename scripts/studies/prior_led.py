"""Real people under the default bounds and wider ones: was each number that moves marked?

DATA holds a folder for each person, with a study.toml. A quantity moves if its median or an end of
its 95% interval does so by over half its sd. Each side is fitted with several seeds, and their
draws are pooled for that, since one run's ends can be off by as much. Every run's marks count.
"""

from collections import Counter
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import emuinfer
from emuinfer.study.predictions import QUANTILES, WholeNetwork, predict
from scripts.common import in_processes, parser_for, print_table

WIDER = {"r1": [-8, 2.5], "r2": [-8, 2.5], "c": [-20, 2.5]}
MAIN = [
    "total_resistance", "total_compliance", "pulse_wave_speed", "proximal_resistance",
    "distal_resistance", "outlet_compliance", "f",
]  # fmt: skip
SEEDS, MOVE = 3, 0.5
DRAWS = 1500  # of each fit; the usual 200 leave an end uncertain by a fifth of an sd


def fit(job: tuple[Path, str, dict, int]) -> tuple[dict[str, np.ndarray], dict[str, str], bool]:
    path, model, bounds, seed = job
    text = path.read_text().replace('file = "', f'file = "{path.parent.resolve().as_posix()}/')
    text += "".join(f"\n[parameters.{name}]\nbounds = {own}" for name, own in bounds.items())
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "study.toml")).write_text(text)
        study = emuinfer.Study.load(copy)
    result = emuinfer.infer(study, model, seed=seed, workers=1, runs_dir=None)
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
    jobs = product(paths, [given.model], ({}, WIDER), range(SEEDS))
    fits, rows, counts = iter(in_processes(fit, list(jobs))), [], Counter()
    for path in paths:
        usual, wide = ([next(fits) for _ in range(SEEDS)] for _ in range(2))
        rows.append([path.parent.name, all(converged for *_, converged in usual + wide)])
        for name in MAIN:
            before, after = (np.hstack([own[0][name] for own in side]) for side in (usual, wide))
            shifts = np.quantile(after, QUANTILES) - np.quantile(before, QUANTILES)
            move = np.abs(shifts).max() / before.std()
            marked = [name in marks for _, marks, _ in usual]
            counts.update((bool(move > MOVE), own) for own in marked)
            rows[-1].append(f"{move:.1f}" + "†" * sum(marked))
    title = (
        f"Moves in sds; † is one mark. Of those that moved, {counts[True, True]} were marked and "
        f"{counts[True, False]} were not. Of the others, {counts[False, True]} were marked and "
        f"{counts[False, False]} were not."
    )
    print_table(title, ["", "Converged", *MAIN], rows)


if __name__ == "__main__":
    main()
