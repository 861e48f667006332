"""The mice under correlated noise: posteriors, model choice, and the effect of resampling."""

import math

import emuinfer
from scripts.common import MICE, load_mouse, mean_and_sd, parser_for, print_table

NAMES = ("f", "r1", "r2", "c", "xi")


def main() -> None:
    """Compare both mice's models under both noises, and print the three tables."""
    arguments = parser_for(__doc__).parse_args()
    options = {"noise": "correlated", "min_ess": 2000, "runs_dir": arguments.out / "runs"}
    posteriors, choices, tapered = [], [], {}
    for mouse in MICE:
        study = load_mouse(arguments.data, arguments.out, mouse)
        for noise in ("iid", "correlated"):
            comparison = emuinfer.compare(study, evidence=True, **options | {"noise": noise})
            selection, tapered[mouse] = comparison.selection, comparison.models["5d"].posterior
            marginals = [tapered[mouse][name] for name in NAMES]
            posteriors.append([mouse, noise, *map(mean_and_sd, marginals)])
            gaps = [
                f"{selection.differences[name]:+.1f}" for name in ("aicc", "bic", "dic", "waic")
            ]
            plain, wider = (result.criteria for result in comparison.models.values())
            error = math.hypot(plain.log_evidence_error, wider.log_evidence_error)
            factor = f"{wider.log_evidence - plain.log_evidence:+.2f} ± {error:.2f}"
            solves = max(result.solves["evidence"] for result in comparison.models.values())
            interval = f"{marginals[-1].lower:.2f} to {marginals[-1].upper:.2f}"
            choices.append(
                [
                    mouse,
                    noise,
                    *gaps,
                    f"{selection.waic_difference_se:.1f}",
                    factor,
                    solves,
                    interval,
                    selection.text,
                ]
            )
    print_table("The 5d posteriors: mean (sd)", ["Mouse", "Noise", *NAMES], posteriors)
    print_table(
        "5d less 4d",
        [
            "Mouse",
            "Noise",
            "AICc",
            "BIC",
            "DIC",
            "WAIC",
            "Its SE",
            "Log Bayes factor",
            "Its solves",
            "xi, 95%",
            "Verdict",
        ],
        choices,
    )

    study = load_mouse(
        arguments.data, arguments.out, "control", pressure=arguments.data / "pC6_512.dat"
    )
    coarse = emuinfer.infer(study, "5d", **options).posterior
    ratios = [f"{coarse[name].sd / tapered['control'][name].sd:.2f}" for name in NAMES]
    print_table("Control 5d, sd at 512 samples over sd at the finest", NAMES, [ratios])


if __name__ == "__main__":
    main()
