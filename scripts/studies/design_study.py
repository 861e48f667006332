"""The design study of the control mouse's 5d model, from which the defaults follow."""

import emuinfer
from emuinfer.report import doe_text
from scripts.common import load_mouse, parser_for, print_table


def main() -> None:
    """Run the design study, and print its tables and its conclusion."""
    arguments = parser_for(__doc__).parse_args()
    summary = emuinfer.doe(
        load_mouse(arguments.data, arguments.out, "control"),
        designs=("sobol", "maximin", "adaptive"),
        sizes=(64, 128, 256),
        replicates=3,
        out=arguments.out / "design-study",
        force=True,
        runs_dir=arguments.out / "runs",
    ).summary()
    for table in doe_text.tables(summary):
        print_table(table.title, table.header, table.rows)
    conclusion = doe_text.conclusion(summary)
    print("", conclusion.headline, *conclusion.remarks, sep="\n")


if __name__ == "__main__":
    main()
