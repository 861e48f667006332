"""Run every known posterior, and say whether each came out right, flagged or wrong.

A result is right if it converged, with every mean within 0.25 sd and every sd within 20%. It is
flagged if it did not converge, and wrong otherwise. Every third case is held out, to be run only
when a change to the engine is finished.

DATA has the folders mice, patients and nist; REFERENCE has posteriors.json and nist.json. Without
them only the cases that need no files are run.
"""

import re
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

import emuinfer
from scripts.battery import equations, hidden_modes, kinds, published, sbibm, shapes
from scripts.battery.case import Case
from scripts.common import in_processes, parser_for, print_table, timed

MOST_SHIFT, MOST_SD_ERROR = 0.25, 0.2


def all_cases(data: Path | None, reference: Path | None) -> dict[str, Case]:
    """Return every case by name, with the published ones if their folders are given."""
    from_files = published.cases(data, reference) if data and reference else {}
    return (
        shapes.cases()
        | equations.cases()
        | from_files
        | hidden_modes.cases()
        | sbibm.cases()
        | kinds.cases()
    )


def run(data: Path | None, reference: Path | None, seed: int, name: str) -> list[str]:
    """Infer one case, and return its row of the table."""
    case = all_cases(data, reference)[name]
    options = {"min_ess": 400, "seed": seed, "workers": 1, "runs_dir": None}
    options |= {"noise": case.noise} | case.options
    try:
        seconds, result = timed(emuinfer.infer, *case.subject(), **options)
    except emuinfer.InputError as error:
        return [name, "flagged", "", "", "", "", "", str(error)[:60]]
    errors = [
        (abs(np.mean(draws) - mean) / sd, abs(np.std(draws) / sd - 1))
        for draws, mean, sd in case.moments(result)
    ]
    shift, sd_error = np.max(errors, axis=0) if errors else (0.0, 0.0)
    if not result.converged:
        verdict = "flagged"
    elif not errors:
        verdict = "converged"
    elif shift <= MOST_SHIFT and sd_error <= MOST_SD_ERROR:
        verdict = "right"
    else:
        verdict = "WRONG"
    row = [name, verdict, *([f"{shift:.2f}", f"{sd_error:.0%}"] if errors else ["", ""])]
    row += [f"{sum(result.solves.values()):,}", " + ".join(map(str, result.solves.values()))]
    row += [f"{seconds:.1f}", "" if result.converged else result.warnings[0][15:95]]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


def main() -> None:
    """Run the chosen cases, and exit with the code 3 if any is wrong."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("reference", type=Path, nargs="?")
    parser.add_argument("--only", default="", help="a pattern of the names to run")
    parser.add_argument("--held-out", action="store_true", help="run those cases too")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    names = [
        name
        for number, name in enumerate(all_cases(arguments.data, arguments.reference), 1)
        if (number % 3 or arguments.held_out) and re.search(arguments.only, name)
    ]
    rows = in_processes(partial(run, arguments.data, arguments.reference, arguments.seed), names)
    counts = Counter(row[1] for row in rows)
    header = ["", "Verdict", "Mean (sd)", "Sd", "Solves", "By stage", "Seconds", "Why"]
    print_table(", ".join(f"{count} {word}" for word, count in counts.items()), header, rows)
    sys.exit(3 if counts["WRONG"] else 0)


if __name__ == "__main__":
    main()
