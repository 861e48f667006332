"""The in-vitro network of Matthys et al. (2007): regional factors, and a viscous wall.

STUDY is its study file, with the model `uniform`, the vessels v1 to v37, and measurements named
SITE_pressure and SITE_flow. The grid is half as fine as the default, to save time.
"""

import re
from pathlib import Path

import emuinfer
from scripts.common import mean_and_sd, parser_for, print_table

REGIONS = {"right_arm": "v4", "left_arm": "v11", "gut": "v18", "legs": "v27"}


def with_regional_model(path: Path) -> str:
    """Return a study's text, with the models `regional` and `viscous` added."""
    text = path.read_text().replace('file = "', f'file = "{path.parent.resolve().as_posix()}/')
    naming = r'name = "(\w+)_(?:pressure|flow)"'
    lags = [f"lag_{site}" for site in dict.fromkeys(re.findall(naming, text))]
    text = re.sub(naming, r'\g<0>\nshift = "lag_\1"', text)
    for name, root in REGIONS.items():
        text += f'\n[parameters.{name}]\nscales = "resistance"\nsubtree = "{root}"\n'
        text += 'bounds = [0.4, 2.5]\nprior = "log-normal"\nprior_mean = 0.0\nprior_sd = 0.2\n'
    text += "\n[solver]\nrefinement = 0.5\n"
    for lag in lags:
        text += f"\n[parameters.{lag}]\nbounds = [-0.04, 0.04]\nprior_mean = 0.0\nprior_sd = 0.01\n"
    regional = ["f", "resistance", "radius", *REGIONS, *lags]
    text += f"\n[models.regional]\nparameters = {regional}\n[parameters.retardation]\n"
    text += f"bounds = [0, 0.02]\n[models.viscous]\nparameters = {[*regional, 'retardation']}\n"
    return text + 'physics = { retardation_time = "retardation" }\n'


def main() -> None:
    """Compare the three models, and print their posteriors and their fits."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("study", type=Path)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    (path := arguments.out / "in_vitro.toml").write_text(with_regional_model(arguments.study))
    options = {"out": arguments.out / "in_vitro", "runs_dir": arguments.out / "runs", "force": True}
    comparison = emuinfer.compare(emuinfer.Study.load(path), min_ess=200, **options)
    results = comparison.models.values()
    rows = [
        [name, *(mean_and_sd(result.posterior.get(name)) for result in results)]
        for name in list(comparison.models["viscous"].mle)[:-1]
    ]
    rows.append(["WAIC", *(f"{result.criteria.waic:.0f}" for result in results)])
    for end, unit in (("pressure", "mmHg"), ("flow", "ml/s")):
        errors = (
            [fit["rms_error"] for name, fit in result.measurements.items() if name.endswith(end)]
            for result in results
        )
        rows.append(
            [f"Mean RMS error of {end} ({unit})", *(f"{sum(rms) / len(rms):.2f}" for rms in errors)]
        )
    shifts = (max(map(abs, result.grid.shift.values())) for result in results)
    rows.append(["Largest shift on a finer grid (sd)", *(f"{shift:.2f}" for shift in shifts)])
    rows.append(["Converged", *("yes" if result.converged else "no" for result in results)])
    rows.append(["Solves", *(f"{sum(result.solves.values()):,}" for result in results)])
    print_table(comparison.selection.text, ["", *comparison.models], rows)


if __name__ == "__main__":
    main()
