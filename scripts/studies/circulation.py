"""The closed circulation: its cost, the calibration of its intervals, and real records.

DATA has hospital_records/patients.csv (Harrod et al. 2021, Front Physiol 12:666915), and the folder
dobutamine. With --yardstick, a solve's time is also given as a multiple of a fixed piece of work.
"""

import csv
from collections import Counter
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.stats import binomtest

import emuinfer
from emuinfer.designs.plans import plan
from scripts.benchmarks.mouse import load_yardstick
from scripts.common import draw_subject, in_processes, parser_for, print_table, with_values

# Each column of a record, with the keys that say what it measures and how well.
COLUMNS = {
    "pulmonary_systolic": 'vessel = "pulmonary_arteries", statistic = "max", sd = 3',
    "pulmonary_diastolic": 'vessel = "pulmonary_arteries", statistic = "min", sd = 3',
    "wedge_pressure": 'vessel = "left_atrium", statistic = "mean", sd = 2',
    "venous_pressure": 'vessel = "right_atrium", statistic = "mean", sd = 2',
    "cardiac_output": "sd = 0.5",
    "ejection_fraction": "sd = 0.05",
}
TYPICAL = {
    "heart_rate": 75,
    "systolic": 120,
    "diastolic": 75,
    "pulmonary_systolic": 25,
    "pulmonary_diastolic": 10,
    "wedge_pressure": 9,
    "venous_pressure": 4,
    "cardiac_output": 5.5,
    "ejection_fraction": 0.6,
}
CHECKED = (
    "left_ventricle_max_elastance",
    "right_ventricle_max_elastance",
    "systemic_arteries_resistance",
    "pulmonary_arteries_resistance",
    "volume",
)
PATIENTS, DRAWS_OF_PRIOR = 40, 512
ALONE = {"workers": 1, "runs_dir": None}


def record_study(cells: dict, head: str = "") -> str:
    """Return the study of one record, or its template if the cells are placeholders."""
    lines = []
    for column, keys in COLUMNS.items():
        quantity = "pressure" if "vessel" in keys else column
        if cells.get(column):
            measured = f'name = "{column}", quantity = "{quantity}", value = {cells[column]}'
            lines.append(f"  {{ {measured}, {keys} }},")
    return (
        f"{head}circulation.heart_rate = {cells['heart_rate']}\n"
        f"cuff = {{ systolic = {cells['systolic']}, diastolic = {cells['diastolic']} }}\n"
        + "\n".join(["measurement = [", *lines, "]\n"])
    )


def load(path: Path, text: str) -> emuinfer.Study:
    path.write_text(text)
    return emuinfer.Study.load(path)


def solves(data: Path, out: Path, yardstick) -> None:
    """Print what a solve costs over the priors, and how often it succeeds."""
    body = 'network.preset = "human-systemic"\n'
    texts = {
        "All lumped": record_study(TYPICAL),
        "Round the body": record_study(TYPICAL, body),
        "The body alone": f"{body}cuff = {{ systolic = 120, diastolic = 75, heart_rate = 75 }}",
        "Round the lung": record_study(TYPICAL, 'network.preset = "human-pulmonary"\n'),
    }
    rows = []
    for title, text in texts.items():
        problem = load(out / "timed.toml", text).problem()
        thetas = problem.space.from_prior(plan("sobol", DRAWS_OF_PRIOR, len(problem.space)))
        problem.simulator.prepare(thetas[0])
        seconds, reasons = [], Counter()
        for theta in thetas:
            began = perf_counter()
            reasons[problem.simulator.solve(theta)[1].partition(":")[0]] += 1
            seconds.append(perf_counter() - began)
        median, solved = np.median(seconds), reasons.pop("") / len(thetas)
        ratio = median / yardstick(9)
        rows.append([title, f"{1e3 * median:.2f}", f"{ratio:.2f}", f"{solved:.1%}", dict(reasons)])
    print_table("One solve", ["", "Median (ms)", "Yardsticks", "Solved", "Failures"], rows)


def one_synthetic(job: tuple[Path, int]) -> list:
    """Draw a patient from the priors. Return whether each 90% interval holds the truth."""
    rng = np.random.default_rng(job[1])
    problem = load(job[0] / f"synthetic_{job[1]}.toml", record_study(TYPICAL)).problem()
    truth, outputs = draw_subject(problem, rng)
    observed = rng.normal(outputs, np.ravel([signal.sd for signal in problem.signals]))
    result = emuinfer.infer(with_values(problem, observed), min_ess=400, **ALONE)
    lower, upper = np.quantile(result.thetas(), [0.05, 0.95], axis=0)
    is_held = (lower < truth) & (truth < upper)
    return [*(is_held[problem.space.indices[name]] for name in CHECKED), result.converged]


def synthetic(data: Path, out: Path, yardstick) -> None:
    """Print how often the intervals hold the truth."""
    jobs = [(out, seed) for seed in range(PATIENTS)]
    *counts, converged = np.sum(in_processes(one_synthetic, jobs), axis=0)
    rows = [
        [name, held, f"{binomtest(held, PATIENTS, 0.9).pvalue:.2f}"]
        for name, held in zip(CHECKED, counts, strict=True)
    ]
    title = f"Of {PATIENTS} synthetic patients, {converged} converged"
    print_table(title, ["", "Held by the 90% interval", "Binomial p"], rows)


def infer_records(data: Path, out: Path, withheld: str = "") -> tuple[list[dict], emuinfer.Batch]:
    """Infer the records as a table. If a column is `withheld`, only those that have it."""
    records = list(
        csv.DictReader((data / "hospital_records/patients.csv").read_text().splitlines())
    )
    records = [record for record in records if not withheld or record[withheld]]
    for record in records:
        percent = record.pop("ejection_percent")
        record["ejection_fraction"] = float(percent) / 100 if percent else ""
    with (out / "records.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, records[0])
        writer.writeheader()
        writer.writerows(records)
    placeholders = {column: f'"{{{column}}}"' for column in TYPICAL if column != withheld}
    (out / "record.toml").write_text(record_study(placeholders))
    folder = out / f"records_{withheld or 'whole'}"
    return records, emuinfer.infer_table(
        out / "record.toml", out / "records.csv", out=folder, force=True
    )


def records(data: Path, out: Path, yardstick) -> None:
    """Print how the records' fits end."""
    _, batch = infer_records(data, out)
    counts = [outcome.solves for outcome in batch.subjects.values()]
    converged = sum(batch[name].converged for name in batch)
    verdicts = dict(Counter(outcome.verdict for outcome in batch.subjects.values()))
    row = [len(counts), converged, verdicts, f"{np.median(counts):,.0f}", f"{max(counts):,}"]
    print_table(
        "Hospital records", ["Records", "Converged", "Verdicts", "Median solves", "Most"], [row]
    )


def wedge(data: Path, out: Path, yardstick) -> None:
    """Print how well the other values give the wedge pressure, beside the prior alone."""
    kept, batch = infer_records(data, out, withheld="wedge_pressure")
    measured = np.array([float(record["wedge_pressure"]) for record in kept])
    inferred = [outcome.quantities["wedge_pressure"][:3] for outcome in batch.subjects.values()]
    of_prior = []
    for record in kept:
        problem = load(out / "prior.toml", record_study(record)).problem()
        thetas = problem.space.from_prior(plan("sobol", DRAWS_OF_PRIOR, len(problem.space)))
        column = [signal.name for signal in problem.signals].index("wedge_pressure")
        of_prior.append(np.nanquantile(problem.simulator(thetas)[:, column], [0.5, 0.025, 0.975]))
    rows = []
    for title, intervals in (("The other values", inferred), ("The prior alone", of_prior)):
        median, lower, upper = np.transpose(intervals)
        held, error = np.sum((lower <= measured) & (measured <= upper)), np.abs(median - measured)
        rows.append([title, held, f"{np.median(upper - lower):.1f}", f"{error.mean():.1f}"])
    header = ["From", "95% intervals that hold", "Median width (mmHg)", "Mean error (mmHg)"]
    print_table(f"The wedge pressure of {len(kept)} records, withheld", header, rows)


def one_treated(job: tuple[Path, Path]) -> list:
    """Predict one person's mean pressure under a drug from its flow, with and without a reflex."""
    rest, out = job
    drug = rest.with_name(rest.name.replace("rest", "drug"))
    text = (
        f"network.preset = 'human-systemic'\ninflow.file = '{rest}'\n"
        f"pressure = {{ file = '{rest}', vessel = 'aortic_root' }}\n"
        f"states.drug.inflow.file = '{drug}'\n"
        f"states.fixed = {{ inflow.file = '{drug}', reflex = 0 }}\n"
    )
    result = emuinfer.infer(load(out / f"{rest.stem}.toml", text), min_ess=400, **ALONE)
    measured = np.loadtxt(drug, delimiter=",", skiprows=1)[:, 2].mean()
    means = (result.states[state].derived["mean_pressure"] for state in ("drug", "fixed"))
    return [
        [mean.lower - measured, mean.median - measured, mean.upper - measured] for mean in means
    ]


def dobutamine(data: Path, out: Path, yardstick) -> None:
    """Print how well the default prediction holds the mean pressure under dobutamine."""
    jobs = [(rest, out) for rest in sorted((data / "dobutamine").glob("*_rest.csv"))]
    errors, rows = np.transpose(in_processes(one_treated, jobs), (1, 2, 0)), []
    for title, (lower, median, upper) in zip(("The default", "reflex = 0"), errors, strict=True):
        held = np.sum((lower < 0) & (upper > 0))
        rows.append(
            [title, held, f"{np.median(upper - lower):.0f}", f"{np.abs(median).mean():.0f}"]
        )
    header = ["", "95% intervals that hold", "Median width (mmHg)", "Mean error (mmHg)"]
    print_table(f"The mean pressure of {len(jobs)} people under dobutamine", header, rows)


def main() -> None:
    """Run the studies that are asked for."""
    studies = {study.__name__: study for study in (solves, synthetic, records, wedge, dobutamine)}
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("--yardstick", type=Path, help="a Python file whose seconds() times one")
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    yardstick = load_yardstick(arguments.yardstick)
    for name in arguments.only:
        studies[name](arguments.data.resolve(), arguments.out.resolve(), yardstick)


if __name__ == "__main__":
    main()
