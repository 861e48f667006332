"""The model `person` on published people: virtual ones, real ones, catheters, and a bench.

DATA has the folders virtual_people, patients, heart and mock_loop. Each fit is kept under --out,
and one that is there is not made again.
"""

import csv
import json
import resource
from collections.abc import Callable
from pathlib import Path

import numpy as np

import emuinfer
from scripts.common import in_processes, parser_for, print_table, timed

BODY = '[network]\npreset = "human-systemic"\n'
OUTPUTS = {"rhc_1": 6.42, "rhc_2": 3.7, "rhc_3": 4.0}  # l/min
MAIN = [
    "central_systolic_pressure", "central_pulse_pressure", "stroke_volume", "cardiac_output",
    "carotid_femoral_speed", "total_resistance", "total_compliance", "pulse_wave_speed",
]  # fmt: skip
# The sds of the logarithms, round a tube the size of a human aorta.
OF_TUBE = {"length": 0.4, "radius": 0.3, "stiffness": 0.6, "R1": 1.0, "R2": 0.5, "C": 1.0}
ENDS = ("lower", "median", "upper")


def fit(job: tuple[Path, str]) -> dict:
    path, text = job
    if (kept := path.with_suffix(".json")).exists():
        return json.loads(kept.read_text())
    path.write_text(text)
    study = emuinfer.Study.load(path)
    seconds, result = timed(emuinfer.infer, study, min_ess=400, workers=1, runs_dir=None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    summary = result.summary() | {"seconds": seconds, "gigabytes": peak}
    kept.write_text(json.dumps(summary))
    return summary


def fit_all(out: Path, kind: str, studies: dict[str, str]) -> dict[str, dict]:
    (out / kind).mkdir(parents=True, exist_ok=True)
    jobs = [(out / kind / f"{name}.toml", text) for name, text in studies.items()]
    return dict(zip(studies, in_processes(fit, jobs), strict=True))


def read(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1)


def holds(estimate: dict, truth: float) -> bool:
    return estimate["lower"] <= truth <= estimate["upper"]


def interval(estimate: dict) -> str:
    return "{1:.4g} ({0:.4g} to {2:.4g})".format(*(estimate[end] for end in ENDS))


def outcome(fits: dict[str, dict]) -> str:
    solves = np.median([sum(own["solves"].values()) for own in fits.values()])
    return (
        f"Of {len(fits)}, {sum(own['converged'] and own['fits'] for own in fits.values())} "
        f"converge and fit, and {sum(own['verdict'] == 'good' for own in fits.values())} are good. "
        f"The median takes {solves:,.0f} solves, and "
        f"{np.median([own['seconds'] for own in fits.values()]):.0f} s on one core; the peak is "
        f"{max(own['gigabytes'] for own in fits.values()):.2f} GB."
    )


def virtual(data: Path, out: Path, every: int) -> None:
    with (data / "virtual_people/truth.csv").open() as file:
        truth = {row["subject"]: row for row in list(csv.DictReader(file))[::every]}
    files = {name: data / f"virtual_people/{name}.csv" for name in truth}
    wave = "[pressure]\nfile = '{}'\ncolumn = 'brachial'\nvessel = 'brachial'\n"
    studies = {n: f"{BODY}age = {own['age']}\n{wave.format(files[n])}" for n, own in truth.items()}
    fits, rows, errors, held = fit_all(out, "virtual", studies), [], [], []
    for name, result in fits.items():
        known = {
            "central_systolic_pressure": read(files[name])[:, 2].max(),
            "stroke_volume": float(truth[name]["stroke_volume (ml)"]),
            "carotid_femoral_speed": float(truth[name]["carotid_femoral_speed (m/s)"]),
        }
        found = result["derived"]
        errors.append(found[MAIN[0]]["median"] - known[MAIN[0]])
        held.append([holds(found[key], value) for key, value in known.items()])
        rows.append([name, *(f"{v:.4g}: {interval(found[key])}" for key, v in known.items())])
    title = (
        f"{outcome(fits)} Central systolic pressure errs by {np.abs(errors).mean():.2f} mmHg on "
        f"average. The intervals hold {np.sum(held, axis=0).tolist()} truths."
    )
    print_table(title, ["", *known], rows)


def beats(data: Path, every: int) -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(data.glob("patients/*/beat.csv"))[::every]}


def with_inflow(path: Path) -> str:
    return f"{BODY}[inflow]\nfile = '{path}'\n[pressure]\nfile = '{path}'\n"


def patients(data: Path, out: Path, every: int) -> None:
    fits = fit_all(out, "patients", {n: with_inflow(p) for n, p in beats(data, every).items()})
    pressed = sum(each["code"] == "at-limit" for own in fits.values() for each in own["findings"])
    rows = [
        [
            key,
            *np.quantile([f["derived"][key]["median"] for f in fits.values()], [0, 0.5, 1]).round(
                2
            ),
        ]
        for key in MAIN
    ]
    title = f"{outcome(fits)} There are {pressed} findings of a bound."
    print_table(title, ["Median of", "Least", "Middle", "Greatest"], rows)


def doubled(data: Path, out: Path, every: int) -> None:
    usual = fit_all(out, "patients", {n: with_inflow(p) for n, p in beats(data, every).items()})
    studies = {}
    for name, path in beats(data, every).items():
        (out / "patients" / f"{name}.toml").write_text(with_inflow(path))
        priors = emuinfer.Study.load(out / "patients" / f"{name}.toml").describe()["priors"]
        wider = (
            f"[parameters.{k}]\nprior_sd = {2 * own['prior_sd']}\n" for k, own in priors.items()
        )
        studies[name] = with_inflow(path) + "".join(wider)
    rows = []
    for name, wide in fit_all(out, "doubled", studies).items():
        rows.append([name, wide["converged"]])
        for key in MAIN:
            before, after = usual[name]["derived"][key], wide["derived"][key]
            move = max(abs(after[end] - before[end]) for end in ENDS) / before["sd"]
            rows[-1].append(f"{move:.1f}" + "†" * (key in usual[name]["prior_led"]))
    print_table("Moves in sds under doubled priors; † is marked.", ["", "Converged", *MAIN], rows)


def pressure_alone(data: Path, out: Path, every: int) -> None:
    files = beats(data, every)
    fits = fit_all(out, "alone", {n: f"{BODY}[pressure]\nfile = '{p}'\n" for n, p in files.items()})
    rows, held = [], 0
    for name, result in fits.items():
        times, flow, _ = read(files[name]).T
        measured, found = flow.sum() * np.diff(times).mean(), result["derived"]["stroke_volume"]
        held += holds(found, measured)
        rows.append([name, f"{measured:.0f}", interval(found)])
    title = f"{outcome(fits)} The interval holds the measured stroke volume for {held}."
    print_table(title, ["", "Measured (ml)", "Inferred"], rows)


def catheters(data: Path, out: Path, every: int) -> None:
    tables = {name: read(data / f"heart/{name}.csv") for name in OUTPUTS}
    studies = {
        name: f"""[network]\npreset = "human-pulmonary"
[pressure]\nfile = '{data / "heart" / name}.csv'\ncolumn = "pa_mmHg"
[outlets]\npressure = {tables[name][:, 4].mean()}
[[measurement]]\nquantity = "cardiac_output"\nvalue = {output}\nsd = {0.1 * output}\n"""
        for name, output in OUTPUTS.items()
    }
    fits, rows = fit_all(out, "catheters", studies), []
    for name, result in fits.items():
        pressure, wedge = tables[name][:, [2, 4]].mean(axis=0)
        textbook = 0.06 * (pressure - wedge) / OUTPUTS[name]
        error = result["measurements"]["pressure"]["rms_error"]
        found = interval(result["derived"]["vascular_resistance"])
        rows.append([name, f"{error:.2f}", f"{textbook:.3f}", found])
    print_table(outcome(fits), ["", "RMS (mmHg)", "(Mean − wedge)/output", "Inferred"], rows)


def bench(data: Path, out: Path, every: int) -> None:
    """The loop's own sizes are not published, so the tube's are inferred."""
    out.mkdir(parents=True, exist_ok=True)
    (out / "tube.csv").write_text("name,parent,length,radius,stiffness\ntube,,60,1.5,6e5\n")
    rows = []
    for path in sorted(data.glob("mock_loop/*.csv")):
        text = f"""network.file = "tube.csv"
inflow = {{ file = '{path}' }}
pressure = {{ file = '{path}', column = "peripheral_mmHg", position = 1.0 }}
windkessel.time_constant = 1.0
physics = {{ wall = "root", friction = "power-law", viscosity = 0.04 }}
models.tube.parameters = {[f"by_{key}" for key in OF_TUBE]}\n""" + "".join(
            f'[parameters.by_{key}]\nscales = "{key}"\nprior = "log-normal"\nprior_mean = 0\n'
            f"prior_sd = {sd}\nbounds = {np.exp([-4 * sd, 4 * sd]).tolist()}\n"
            for key, sd in OF_TUBE.items()
        )
        (out / "bench.toml").write_text(text)
        study = emuinfer.Study.load(out / "bench.toml")
        result = emuinfer.infer(study, min_ess=200, max_draws=4000, workers=1, runs_dir=None)
        (out / "truth.toml").write_text(text.replace("peripheral_mmHg", "central_mmHg"))
        central = emuinfer.Study.load(out / "truth.toml").inputs.pressure.values

        def extremes(theta: np.ndarray, study=study, names=tuple(result.mle)) -> list[float]:
            beat = study.simulate(dict(zip(names, theta, strict=False)), model="tube").pressure
            return [beat.max(), np.ptp(beat)]

        found, peripheral = result.predict(extremes).outputs, study.inputs.pressure.values
        rows.append([path.stem, result.verdict])
        for column, of in enumerate((np.max, np.ptp)):
            low, middle, high = np.quantile(found[:, column], [0.025, 0.5, 0.975]) - of(central)
            rows[-1] += [
                f"{middle:+.1f} ({low:+.1f} to {high:+.1f})",
                f"{of(peripheral) - of(central):+.1f}",
            ]
    header = ["", "Verdict", "Systolic", "Uncorrected", "Pulse", "Uncorrected"]
    print_table("Errors in central pressure, in mmHg", header, rows)


STUDIES: dict[str, Callable] = {
    own.__name__: own for own in (virtual, patients, doubled, pressure_alone, catheters, bench)
}


def main() -> None:
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--every", type=int, default=1, help="take only every nth person")
    given = parser.parse_args()
    for name in given.only:
        STUDIES[name](given.data.resolve(), given.out.resolve(), given.every)


if __name__ == "__main__":
    main()
