"""Validate both models of both mice, and then the control mouse with a starved emulator."""

import emuinfer
from scripts.common import MICE, load_mouse, parser_for, print_table

STARVED = 24


def main() -> None:
    """Run each validation, and print its verdicts, its worst errors and its cost."""
    arguments = parser_for(__doc__).parse_args()
    cases = [*((mouse, None, None) for mouse in MICE), ("control", "5d", STARVED)]
    rows = []
    for mouse, model, cap in cases:
        validation = emuinfer.validate(
            load_mouse(arguments.data, arguments.out, mouse), model, training_runs=cap, force=True,
            out=arguments.out / f"validation-{mouse}-{cap or 'default'}", runs_dir=None,
        )  # fmt: skip
        for name, verdicts in validation.verdicts.items():
            corrected = verdicts["corrected"]
            marginals = corrected.agreement.marginals.values()
            worst_z = max(max(abs(marginal.mean_z), abs(marginal.sd_z)) for marginal in marginals)
            rows.append(
                [
                    f"{mouse} {name}" + (f", {cap} training runs" if cap else ""),
                    *("passed" if verdict.passed else "failed" for verdict in verdicts.values()),
                    f"{worst_z:.1f}",
                    f"{max(map(abs, corrected.criterion_gaps.values())):.2f}",
                    f"{corrected.emulator_error['log_likelihood_error']:.2g}",
                    *(
                        f"{result.sampling['solves_per_effective_draw']:.1f}"
                        for result in (corrected.result, validation.references[name])
                    ),
                ]
            )
    header = ["Case", "Corrected", "Waveform alone", "RSS alone", "Worst z", "Worst criterion gap"]
    print_table("Validation", [*header, "Log-lik. error", "Solves per draw", "Full solver's"], rows)


if __name__ == "__main__":
    main()
