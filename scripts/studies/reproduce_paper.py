"""Tables 1 to 4 of Paun et al. beside their published values, the RSS contours, the comparison of
samplers, and the scaling experiment. All chains run on the full solver.
"""

from itertools import combinations, product

import numpy as np

import emuinfer
from emuinfer.report.figures.style import INK, grid, house_style
from scripts.common import AS_IN_PAPER, MICE, load_mouse, mean_and_sd, parser_for, print_table, save
from scripts.studies.scaling_experiment import scaling_experiment

CASES = list(product(MICE, ("4d", "5d")))
STEPS = {"am": 36_000, "dram": 20_000, "dr": 20_000}  # the paper's, here over four chains
NAMES = ("f", "r1", "r2", "c", "xi", "sigma2")
# Published values, in the order of CASES.
POSTERIORS = [
    ("100,374 (391)", "1.69 (0.01)", "0.17 (0.005)", "-1.30 (0.04)", "", "0.12 (0.005)", "127"),
    ("85,471 (658)", "1.96 (0.006)", "0.25 (0.01)", "-2.03 (0.07)", "0.26 (0.01)",
     "0.10 (0.004)", "105"),
    ("243,653 (1,180)", "0.52 (0.01)", "0.13 (0.003)", "-0.24 (0.01)", "", "0.08 (0.003)", "80.56"),
    ("231,627 (3,720)", "0.57 (0.02)", "0.14 (0.003)", "-0.23 (0.01)", "0.07 (0.02)",
     "0.08 (0.003)", "80"),
]  # fmt: skip
DIAGNOSTICS = {  # MPSRF, and the ranges of IACT and ESS over the parameters
    "dram": [
        (1.004, "11-14", "1180-1443"), (1.01, "21-31", "639-930"),
        (1.006, "11-15", "1333-1807"), (1.03, "13-27", "732-1530"),
    ],
    "am": [
        (1.01, "20-22", "1625-1811"), (1.04, "27-49", "731-1317"),
        (1.004, "17-18", "1990-2123"), (1.06, "19-58", "622-1899"),
    ],
}  # fmt: skip
CRITERIA = [(772, 792, 772, 774), (579, 603, 578, 580), (307, 326, 306, 304), (301, 325, 300, 310)]
ACCEPTANCE = {"am": "22%", "dr": "22%", "dram": "39%"}  # control 5d


def side_by_side(
    title: str, header: list[str], our_rows: list[list[str]], published: list[tuple]
) -> None:
    """Print a table with our row above the paper's, for each case."""
    rows = []
    for (mouse, model), our_row, papers_row in zip(CASES, our_rows, published, strict=True):
        rows += [[f"{mouse} {model}", "here", *our_row], ["", "paper", *papers_row]]
    print_table(title, ["Case", "Source", *header], rows)


def posterior_row(result) -> list[str]:
    """Return a result's row of Table 1."""
    marginals = map(result.posterior.get, NAMES)
    cells = [mean_and_sd(marginal) for marginal in marginals]
    return [*cells, f"{result.mle['rss']:.1f}"]


def diagnostic_row(result) -> list[str]:
    """Return a result's row of Table 2 or 3."""
    marginals = [marginal for name, marginal in result.posterior.items() if name != "sigma2"]
    iacts, size = [marginal.iact for marginal in marginals], result.draws["f"].size
    return [
        f"{min(marginal.geweke_p for marginal in marginals):.2f}",
        f"{result.sampling['mpsrf']:.3f}",
        f"{min(iacts):.0f}-{max(iacts):.0f}",
        f"{size / max(iacts):.0f}-{size / min(iacts):.0f}",
    ]


def contour_figure(problem: emuinfer.Problem, result):
    """Slice the RSS through the best fit for each pair of parameters; blank is infeasible."""
    names = problem.space.names
    pairs = list(combinations(range(len(names)), 2))
    rows = -(-len(pairs) // 3)
    figure, panels = grid(rows, 3, 0.6 + 1.9 * rows, left=0.8, top=0.1, hspace=0.42, wspace=0.55)
    best = np.array([result.mle[name] for name in names])
    axes = [
        np.linspace(max(value - 25 * sd, parameter.lower), value + 25 * sd, 15)
        for value, sd, parameter in zip(
            best, (result.posterior[n].sd for n in names), problem.space, strict=True
        )
    ]
    levels = result.mle["rss"] * np.array([0.99, 1.1, 1.25, 1.5, 2, 3, 5, 10, 100])
    for panel, (i, j) in zip(panels.ravel(), pairs, strict=False):
        thetas = np.tile(best, (15 * 15, 1))
        thetas[:, i], thetas[:, j] = (values.ravel() for values in np.meshgrid(axes[i], axes[j]))
        rss = problem.rss(problem.simulator(thetas)).reshape(15, 15)
        filled = panel.contourf(
            axes[i],
            axes[j],
            rss,
            levels,
            cmap="Blues",
            norm="log",
            vmin=levels[0] / 1.3,
            vmax=levels[-2] * 2,
        )
        panel.plot(*(result.draws[names[k]].ravel()[::20] for k in (i, j)), ".", ms=1, color=INK)
        panel.set(xlabel=names[i], ylabel=names[j])
        panel.locator_params(nbins=3)
    for spare in panels.ravel()[len(pairs) :]:
        spare.remove()
    figure.colorbar(
        filled,
        ax=figure.axes,
        label="RSS (mmHg²)",
        fraction=0.13,
        pad=0.03,
        format="%.0f",
        ticks=levels,
    )
    return figure


def main() -> None:
    """Run the paper's samplers on its four cases, and print its tables and figures."""
    parser = parser_for(__doc__)
    parser.add_argument("--shorten", type=int, default=1, help="divide the chains' lengths by this")
    arguments = parser.parse_args()
    physics = "[physics]\nfriction_radius = 0.07\n"  # as in the authors' code
    keys = physics + AS_IN_PAPER
    studies = {mouse: load_mouse(arguments.data, arguments.out, mouse, keys) for mouse in MICE}
    problems = {(mouse, model): studies[mouse].problem(model) for mouse, model in CASES}

    def run(case: tuple[str, str], sampler: str):
        steps = STEPS[sampler] // arguments.shorten
        options = {"min_ess": steps, "max_draws": steps, "runs_dir": arguments.out / "runs"}
        return emuinfer.infer(problems[case], method="exact", sampler=sampler, **options)

    results = {sampler: [run(case, sampler) for case in CASES] for sampler in ("am", "dram")}
    side_by_side(
        "Table 1: AM, mean (sd)",
        [*NAMES, "RSS"],
        list(map(posterior_row, results["am"])),
        POSTERIORS,
    )
    for table, sampler in ((2, "dram"), (3, "am")):
        published = [("> 0.05", *row) for row in DIAGNOSTICS[sampler]]
        our_rows = list(map(diagnostic_row, results[sampler]))
        title = f"Table {table}: {sampler.upper()}, {results[sampler][0].draws['f'].size:,} draws"
        side_by_side(title, ["Least Geweke p", "MPSRF", "IACT", "ESS"], our_rows, published)
    keys = ("aicc", "bic", "dic", "waic")
    our_rows = [
        [f"{getattr(result.criteria, key):.0f}" for key in keys] for result in results["dram"]
    ]
    side_by_side("Table 4: criteria", ["AICc", "BIC", "DIC", "WAIC"], our_rows, CRITERIA)

    control_5d = CASES.index(("control", "5d"))
    rows = []
    for sampler, published in ACCEPTANCE.items():
        result = (
            results[sampler][control_5d] if sampler in results else run(CASES[control_5d], sampler)
        )
        rates = list(result.sampling["acceptance"].values())[:3]
        cells = ["" if rate is None else f"{rate:.0%}" for rate in rates]
        rows.append(
            [
                sampler.upper(),
                published,
                *cells,
                diagnostic_row(result)[2],
                f"{result.sampling['solves_per_effective_draw']:.0f}",
            ]
        )
    header = [
        "Sampler",
        "Paper's acceptance",
        "Ours",
        "First stage",
        "Second stage",
        "IACT",
        "Solves per effective draw",
    ]
    print_table("Samplers on control 5d", header, rows)

    with house_style():
        for case, result in zip(CASES, results["dram"], strict=True):
            save(
                contour_figure(problems[case], result),
                arguments.out,
                "contours-" + "-".join(case),
            )
        scaling_experiment(problems[CASES[control_5d]], results["dram"][control_5d], arguments.out)


if __name__ == "__main__":
    main()
