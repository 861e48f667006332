"""Hand stored results to ArviZ 1.x, which the pinned environment does not have."""

import logging
import tempfile
from pathlib import Path

import arviz as az
import numpy as np

import emuinfer


def write(folder: Path) -> None:
    """Fit a line and a constant, on the full solver so that the chains are long enough to thin."""
    logging.getLogger("emuinfer").setLevel(logging.ERROR)  # the constant is meant to fit badly
    x = np.linspace(0, 1, 30)
    y = 1 + x + np.random.default_rng(0).normal(0, 0.1, x.size)
    parameters = [emuinfer.Parameter(name, -5, 5, prior_mean=0.0, prior_sd=2.0) for name in "ab"]
    for name, slopes in (("line", x), ("level", 0 * x)):
        problem = emuinfer.Problem(lambda theta, z=slopes: theta[0] + theta[1] * z, parameters, y)
        # Separate runs can be compared only under one noise, and each would choose its own.
        options = {"noise": "iid", "method": "exact", "min_ess": 500, "runs_dir": None}
        emuinfer.infer(problem, out=folder / name, **options)


def check(folder: Path) -> None:
    """Check that ArviZ reads the stored results, and agrees with their criteria."""
    results = {name: emuinfer.load(folder / name) for name in ("level", "line")}
    stored = az.from_netcdf(folder / "line/model/posterior.nc")
    aligned = {name: result.to_arviz(aligned=True) for name, result in results.items()}
    assert stored.posterior["a"].shape == results["line"].draws["a"].shape
    assert aligned["line"].posterior.sizes["draw"] == stored.log_likelihood.sizes["draw"]
    assert abs(-2 * az.loo(aligned["line"]).elpd - results["line"].criteria.waic) < 1
    assert az.compare(aligned).index[0] == "line"
    assert len(az.summary(stored)) == 3
    assert (
        az.psense_summary(aligned["line"], var_names=["a", "b"])["prior"].astype(float).max() < 0.05
    )
    az.plot_ppc_dist(stored)
    az.plot_prior_posterior(stored, var_names=["a", "b"])
    print(f"ArviZ {az.__version__} reads the results.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write(Path(name))
        check(Path(name))
