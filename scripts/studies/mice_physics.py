"""Which physics the mice prefer, under correlated noise: walls, stiffness laws and outlets."""

import emuinfer
from scripts.common import MICE, load_mouse, parser_for, print_table

MODELS = """
[parameters.k1]
bounds = [0, 6e5]
[parameters.k3]
bounds = [0, 2.5e5]
[parameters.small]
bounds = [1e3, 1e6]
prior = "log-uniform"
[parameters.gamma]
bounds = [1.0, 6.283]
[parameters.alpha]
bounds = [0.75, 0.92]
[parameters.length_ratio]
bounds = [1, 60]

[models.law]
parameters = ["k1", "k3", "r1", "r2", "c"]
physics = { stiffness = { k1 = "k1", k2 = -50, k3 = "k3" } }

[models.tangent]
parameters = ["f", "gamma", "r1", "r2", "c"]
physics = { wall = "tangent", wall_gamma = "gamma" }

[parameters.retardation]
bounds = [0, 0.005]
[models.viscous]
parameters = ["f", "retardation", "r1", "r2", "c"]
physics = { retardation_time = "retardation" }

[models.trees]
parameters = ["f", "small", "alpha", "length_ratio"]
[models.trees.outlets]
model = "structured-tree"
alpha = "alpha"
beta = 0.67
length_ratio = "length_ratio"
min_radius = 0.001
stiffness = { k1 = 0, k2 = 0, k3 = "small" }
"""
NAMES = ("4d", "5d", "law", "tangent", "viscous", "trees")


def main() -> None:
    """Compare the six models of each mouse, and print their fits and their WAIC."""
    arguments = parser_for(__doc__).parse_args()
    options = {"noise": "correlated", "min_ess": 400, "runs_dir": arguments.out / "runs"}
    for mouse in MICE:
        study = load_mouse(arguments.data, arguments.out, mouse, MODELS)
        comparison = emuinfer.compare(study, NAMES, **options)
        selection = comparison.selection
        rows = [
            [
                name,
                "yes" if result.converged else "no",
                f"{result.measurements['pressure']['rms_error']:.2f}",
                f"{selection.waic_gaps[name]:.1f}",
                f"{selection.waic_gap_se[name]:.1f}",
            ]
            for name, result in comparison.models.items()
        ]
        header = [
            "Model",
            "Converged",
            "RMS error (mmHg)",
            "WAIC above the best",
            "Its SE",
        ]
        for name, result in comparison.models.items():
            if not result.converged:
                print(f"{name}: {result.warnings[0]}")
        time = comparison.models["viscous"].posterior["retardation"]
        print(f"Retardation time: {1e3 * time.lower:.2f} to {1e3 * time.upper:.2f} ms")
        print_table(f"The {mouse} mouse. {selection.text}", header, rows)


if __name__ == "__main__":
    main()
