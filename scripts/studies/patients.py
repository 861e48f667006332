"""Real people: how far the posterior's median beat is from the measured one.

DATA holds a folder for each person, with a study.toml. The yardstick is least squares.
"""

import sys
from pathlib import Path

import numpy as np

import emuinfer
from scripts.common import in_processes, parser_for, print_table

MOST_RATIO = 1.5
OPTIONS = {"workers": 1, "runs_dir": None}


def fit(path: Path) -> tuple[float, float, dict]:
    """Return one person's RMS errors, of least squares and of the median, and the summary."""
    study = emuinfer.Study.load(path)
    result = emuinfer.infer(study, "5d", min_ess=400, **OPTIONS)
    errors = result.bands["median"] - result.bands["observed"]
    least = emuinfer.optimize(study, "5d", noise="iid", **OPTIONS)["rss"] / errors.size
    return float(np.sqrt(least)), float(np.sqrt(np.square(errors).mean())), result.summary()


def main() -> None:
    """Print each person's errors, and exit with the code 3 if any ratio is too large."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    paths = sorted(parser.parse_args().data.glob("*/study.toml"))
    rows, ratios = [], []
    for path, (least, median, result) in zip(paths, in_processes(fit, paths), strict=True):
        ratios.append(median / least)
        warnings = "; ".join(
            text.partition(". ")[0].partition(";")[0] for text in result["warnings"]
        )
        errors = (f"{figure:.2f}" for figure in (least, median, ratios[-1]))
        verdict = (result["converged"], result["fits"], f"{sum(result['solves'].values()):,}")
        rows.append([path.parent.name, *errors, *verdict, warnings])
    header = ["", "Least squares (mmHg)", "Median beat", "Ratio", "Converged", "Fits", "Solves"]
    title = (
        f"RMS errors. The ratio's median is {np.median(ratios):.2f}, its worst {max(ratios):.2f}"
    )
    print_table(title, [*header, "Warnings"], rows)
    sys.exit(3 if max(ratios) > MOST_RATIO else 0)


if __name__ == "__main__":
    main()
