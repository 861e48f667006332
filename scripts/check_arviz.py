"""Hand stored results to ArviZ 1.x, which needs a later Python than the pinned environment may."""

import logging
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def later_python() -> str | None:
    found = [sys.executable, *(shutil.which(f"python3.{minor}") for minor in (12, 13, 14))]
    found += map(str, sorted(Path.home().glob(".pyenv/versions/3.1[2-9]*/bin/python")))
    test = ["-c", "import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 12))"]
    works = (
        own
        for own in found
        if own and not subprocess.run([own, *test], capture_output=True).returncode
    )
    return next(works, None)


def write(folder: Path) -> None:
    """Fit a line and a constant, on the full solver so that the chains are long enough to thin."""
    import numpy as np

    import emuinfer

    logging.getLogger("emuinfer").setLevel(logging.ERROR)  # the constant is meant to fit badly
    x = np.linspace(0, 1, 30)
    y = 1 + x + np.random.default_rng(0).normal(0, 0.1, x.size)
    parameters = [emuinfer.Parameter(name, -5, 5, prior_mean=0.0, prior_sd=2.0) for name in "ab"]
    for name, slopes in (("line", x), ("level", 0 * x)):
        problem = emuinfer.Problem(lambda theta, z=slopes: theta[0] + theta[1] * z, parameters, y)
        emuinfer.infer(problem, method="exact", min_ess=500, out=folder / name, runs_dir=None)


def check(folder: Path) -> None:
    import arviz as az

    import emuinfer

    results = {name: emuinfer.load(folder / name) for name in ("level", "line")}
    whole = az.from_netcdf(folder / "line/model/posterior.nc")
    data = {name: result.to_arviz(aligned=True) for name, result in results.items()}
    assert whole.posterior["a"].shape == results["line"].draws["a"].shape
    assert data["line"].posterior.sizes["draw"] == whole.log_likelihood.sizes["draw"]
    assert abs(-2 * az.loo(data["line"]).elpd - results["line"].criteria.waic) < 1
    assert az.compare(data).index[0] == "line"
    assert len(az.summary(whole)) == 3
    assert az.psense_summary(data["line"], var_names=["a", "b"])["prior"].astype(float).max() < 0.05
    az.plot_ppc_dist(whole)
    az.plot_prior_posterior(whole, var_names=["a", "b"])
    print(f"ArviZ {az.__version__} reads the results.")


def main() -> None:
    if sys.argv[1:]:
        check(Path(sys.argv[1]))
    elif python := later_python():
        check_with(python)
    else:
        print("ArviZ 1.x is not tested, since there is no Python 3.12 or later.")


def check_with(python: str) -> None:
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    needed = [line for line in needed if "torch" not in line]  # which only a fit loads
    with tempfile.TemporaryDirectory() as name:
        write(folder := Path(name))
        subprocess.run([python, "-m", "venv", folder / "env"], check=True)
        python = str(folder / "env/bin/python")
        pip = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--prefer-binary"]
        subprocess.run([*pip, "arviz>=1,<2", *needed], check=True)
        subprocess.run([python, "-m", "scripts.check_arviz", folder], cwd=ROOT, check=True)


if __name__ == "__main__":
    main()
