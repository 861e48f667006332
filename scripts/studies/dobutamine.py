"""Predict each person's mean pressure under dobutamine, from what it did to the nine others.

DATA has radii.csv, and dNN_rest.csv and dNN_drug.csv with time, flow and pressure (Mariscal-Harana
et al. 2021). Each person is one tube of 40 cm.
"""

import csv
from functools import partial
from pathlib import Path

import numpy as np

import emuinfer
from scripts.common import in_processes, parser_for, print_table

BASE = """
network.file = "tube.csv"
inflow.file = '{rest}'
pressure.file = '{rest}'
physics = {{ wall = "root", viscosity = 0.04, friction = "power-law", reference_pressure = 70 }}
parameters.tone.scales = "resistance"
parameters.wall.scales = "stiffness"
states.fixed.inflow.file = '{drug}'
states.drug.inflow.file = '{drug}'
states.drug.set = {{ tone = "drug_tone", wall = "drug_wall" }}
models.tube.parameters = ["f", "r1", "r2", "c", "drug_tone", "drug_wall"]
"""
TREATED = """
parameters.drug_tone = {{ bounds = [0.05, 20], prior = "log-uniform" }}
parameters.drug_wall = {{ bounds = [0.05, 20], prior = "log-uniform" }}
[[measurement]]
quantity = "pressure"
state = "drug"
file = '{drug}'
"""
UNTREATED = """
parameters.drug_tone = {{ prior_from = "cohort", covariates = {covariates} }}
parameters.drug_wall = {{ prior_from = "cohort", covariates = {covariates} }}
"""
POOLED, OPTIONS = ["drug_tone", "drug_wall"], {"min_ess": 400, "workers": 1, "runs_dir": None}


def means(data: Path, name: str, state: str) -> np.ndarray:
    """Return the mean flow and the mean pressure."""
    return np.loadtxt(data / f"{name}_{state}.csv", delimiter=",", skiprows=1)[:, 1:].mean(axis=0)


def fit(data: Path, out: Path, name: str, more: str, kind: str, covariates: str = "") -> dict:
    """Write one person's study with `more` keys, infer it, and return the summary."""
    files = {state: data / f"{name}_{state}.csv" for state in ("rest", "drug")}
    path = out / name / f"{kind}.toml"
    path.write_text((BASE + more).format(**files, covariates=covariates))
    return emuinfer.infer(emuinfer.Study.load(path), out=path.with_suffix(""), **OPTIONS).summary()


def predict(data: Path, out: Path, rises: dict[str, float], name: str) -> dict[str, dict]:
    """Predict one person's mean pressure under the drug, in each of four ways.

    The covariate is the logarithm of the factor by which the measured flow rose.
    """
    others, predictions = [out / other / "treated" for other in rises if other != name], {}
    ways = {
        "The others": (None, "{}"),
        "The others, given the rise in flow": (
            {other: {"rise": rise} for other, rise in rises.items()},
            f"{{ rise = {rises[name]} }}",
        ),
    }
    for way, (table, person_covariates) in ways.items():
        emuinfer.cohort(
            others, pool=POOLED, covariates=table, out=out / name / "cohort", force=True
        )
        result = fit(data, out, name, UNTREATED, "untreated", person_covariates)
        predictions[way] = result["states"]["drug"]["derived"]["mean_pressure"]
    predictions["The vessels held fixed"] = result["states"]["fixed"]["derived"]["mean_pressure"]
    return predictions | {"No change": result["derived"]["mean_pressure"]}


def main() -> None:
    """Fit everyone, predict each person from the others, and print how well that does."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    arguments = parser.parse_args()
    data, out = arguments.data.resolve(), arguments.out.resolve()
    _, *radii = csv.reader((data / "radii.csv").read_text().splitlines())
    for name, radius in radii:
        (out / name).mkdir(parents=True, exist_ok=True)
        (out / name / "tube.csv").write_text(f"name,parent,length,radius\naorta,,40,{radius}\n")
    names = [name for name, _ in radii]
    fits = in_processes(partial(fit, data, out, more=TREATED, kind="treated"), names)
    print("Verdicts in both states:", *(summary["verdict"] for summary in fits))
    rest, drug = (
        np.array([means(data, name, state) for name in names]) for state in ("rest", "drug")
    )
    rises = dict(zip(names, np.log(drug[:, 0] / rest[:, 0]).tolist(), strict=True))
    predictions, rows = in_processes(partial(predict, data, out, rises), names), []
    for way in predictions[0]:
        lower, median, upper = np.array(
            [[by_way[way][end] for by_way in predictions] for end in ("lower", "median", "upper")]
        )
        held, error = np.sum((lower < drug[:, 1]) & (drug[:, 1] < upper)), median - drug[:, 1]
        rows.append([way, held, f"{np.median(upper - lower):.0f}", f"{np.abs(error).mean():.0f}"])
    header = ["From", "95% intervals that hold", "Median width (mmHg)", "Mean error (mmHg)"]
    print_table(f"The mean pressure of {len(names)} people under the drug", header, rows)


if __name__ == "__main__":
    main()
