"""The default grid's error in inlet pressure over the mice's box, against a much finer one."""

import numpy as np

from emuinfer.designs.plans import plan
from scripts.common import MICE, PAPERS_BOUNDS, load_mouse, parser_for, print_table

PHYSIOLOGICAL = (2.0, 60.0)  # mmHg, all through the beat


def main() -> None:
    """Solve a design on both grids, and print the largest differences."""
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=int, default=256)
    arguments, rows = parser.parse_args(), []
    for mouse in MICE:
        usual, finer = (
            load_mouse(arguments.data, arguments.out, mouse, PAPERS_BOUNDS + extra).problem("5d")
            for extra in ("", "[solver]\nrefinement = 6")
        )
        thetas = usual.space.from_unit(plan("sobol", arguments.runs, 5))
        pressure = usual.simulator(thetas)
        kept = np.all((pressure > PHYSIOLOGICAL[0]) & (pressure < PHYSIOLOGICAL[1]), axis=1)
        errors = np.abs(finer.simulator(thetas[kept]) - pressure[kept]).max(axis=1)
        rows.append([mouse, kept.sum(), f"{np.nanmedian(errors):.3f}", f"{np.nanmax(errors):.3f}"])
    print_table("Largest error in a beat (mmHg)", ["Mouse", "Points", "Median", "Worst"], rows)


if __name__ == "__main__":
    main()
