"""The design study of the control mouse's 5d model, from which the defaults follow."""

import emuinfer
from emuinfer.report.kinds import design_study
from scripts.common import load_mouse, parser_for, print_table


def main() -> None:
    """Run the design study, and print its tables and its conclusion."""
    arguments = parser_for(__doc__).parse_args()
    result = emuinfer.doe(
        load_mouse(arguments.data, arguments.out, "control"),
        designs=("sobol", "maximin", "adaptive"),
        sizes=(64, 128, 256),
        replicates=3,
        out=arguments.out / "design-study",
        force=True,
        runs_dir=arguments.out / "runs",
    )
    for table in design_study.tables(result):
        print_table(table.title, table.header, table.rows)
    conclusion = design_study.conclusion(result)
    print("", conclusion.headline, *conclusion.remarks, sep="\n")


if __name__ == "__main__":
    main()
