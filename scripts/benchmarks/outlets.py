"""The cost of a solve with structured trees over one with Windkessels, for the mice."""

import numpy as np

from scripts.common import MICE, load_mouse, parser_for, print_table, timed

TREES = """
[parameters.length_ratio]
bounds = [1, 60]
[models.trees]
parameters = ["f", "length_ratio"]
outlets = {{ model = "structured-tree", length_ratio = "length_ratio", min_radius = {} }}
"""
STIFFNESS = {"control": 7.5e4, "hypoxic": 1.9e5}
SHAPES = (
    (0.005, 10.0),
    (0.001, 3.0),
)  # least radius, and a length ratio that gives usual pressures


def main() -> None:
    arguments, rows = parser_for(__doc__).parse_args(), []
    for mouse in MICE:
        for least, ratio in SHAPES:
            study = load_mouse(arguments.data, arguments.out, mouse, TREES.format(least))
            jobs = (
                (study.simulator("trees"), np.array([STIFFNESS[mouse], ratio])),
                (study.simulator("4d"), np.array([STIFFNESS[mouse], 0, 0, 0])),
            )
            seconds = np.array(
                [[timed(s.solve, theta)[0] for s, theta in jobs] for _ in range(100)]
            )
            trees, windkessels = seconds.T
            rows.append([mouse, least, f"{np.median(trees / windkessels):.2f}"])
    print_table("Trees over nominal Windkessels", ["Mouse", "min_radius (cm)", "Cost"], rows)


if __name__ == "__main__":
    main()
