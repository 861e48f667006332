"""The model `person` on published people: virtual ones, real ones, and catheters.

DATA has the folders virtual_people, patients, catheter_pullback and heart. Each fit is
kept under --out, and one that is there is not made again.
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
PEAK_FLOW_TIME = 0.079  # s, the mean among the virtual people
DOPPLER_ERROR = 0.2  # the sd of a Doppler stroke volume's logarithm
AT_ROOT = 'vessel = "aortic_root"\n'
ENDS = ("lower", "median", "upper")


def fit(job: tuple[Path, str]) -> dict:
    """Write and infer a study, unless its summary is kept already. Return that summary."""
    path, text = job
    if (kept := path.with_suffix(".json")).exists():
        return json.loads(kept.read_text())
    path.write_text(text)
    study = emuinfer.Study.load(path)
    seconds, result = timed(emuinfer.infer, study, min_ess=200, workers=1, runs_dir=None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    summary = result.summary() | {"seconds": seconds, "gigabytes": peak}
    kept.write_text(json.dumps(summary))
    return summary


def fit_all(out: Path, kind: str, studies: dict[str, str]) -> dict[str, dict]:
    """Infer some studies in parallel, and return their summaries by name."""
    (out / kind).mkdir(parents=True, exist_ok=True)
    jobs = [(out / kind / f"{name}.toml", text) for name, text in studies.items()]
    return dict(zip(studies, in_processes(fit, jobs), strict=True))


def read(path: Path) -> np.ndarray:
    """Read a CSV file of numbers with one row of headings."""
    return np.loadtxt(path, delimiter=",", skiprows=1)


def holds(estimate: dict, truth: float) -> bool:
    """Tell whether an estimate's interval holds the truth."""
    return estimate["lower"] <= truth <= estimate["upper"]


def interval(estimate: dict) -> str:
    """Format a median and its interval."""
    return "{1:.4g} ({0:.4g} to {2:.4g})".format(*(estimate[end] for end in ENDS))


def outcome(fits: dict[str, dict]) -> str:
    """Say how many fits are sound, and what they cost."""
    summaries = list(fits.values())
    fitting = sum(summary["converged"] and summary["fits"] for summary in summaries)
    good = sum(summary["verdict"] == "good" for summary in summaries)
    solves = np.median([sum(summary["solves"].values()) for summary in summaries])
    seconds = np.median([summary["seconds"] for summary in summaries])
    gigabytes = max(summary["gigabytes"] for summary in summaries)
    return (
        f"Of {len(fits)}, {fitting} converge and fit, and {good} are good. The median takes "
        f"{solves:,.0f} solves, and {seconds:.0f} s on one core; the peak is {gigabytes:.2f} GB."
    )


def virtual_truth(data: Path) -> dict[str, dict[str, str]]:
    """Return what is known of each virtual person, by name."""
    with (data / "virtual_people/truth.csv").open() as file:
        return {row["subject"]: row for row in csv.DictReader(file)}


def virtual_studies(data: Path) -> dict[str, str]:
    """Return the study of each virtual person's brachial wave, by name."""
    wave = "[pressure]\nfile = '{}'\ncolumn = 'brachial'\nvessel = 'brachial'\n"
    return {
        name: f"{BODY}age = {person['age']}\n{wave.format(data / f'virtual_people/{name}.csv')}"
        for name, person in virtual_truth(data).items()
    }


def virtual(data: Path, out: Path, every: int) -> None:
    """Fit virtual people's brachial pressures, and compare with their known values."""
    truth, studies = virtual_truth(data), dict(list(virtual_studies(data).items())[::every])
    fits, rows, errors, held = fit_all(out, "virtual", studies), [], [], []
    for name, result in fits.items():
        times, brachial, root = read(data / f"virtual_people/{name}.csv").T
        ejection_time = float(truth[name]["ejection_time (s)"])
        late_peak = root[(times >= ejection_time / 2) & (times <= ejection_time)].max()
        shoulder = np.interp(PEAK_FLOW_TIME, times, root)
        known = {
            "central_systolic_pressure": root.max(),
            "augmentation_index": (late_peak - shoulder) / np.ptp(root),
            "pulse_amplification": np.ptp(brachial) / np.ptp(root),
            "stroke_volume": float(truth[name]["stroke_volume (ml)"]),
            "carotid_femoral_speed": float(truth[name]["carotid_femoral_speed (m/s)"]),
        }
        derived = result["derived"]
        errors.append(derived["central_systolic_pressure"]["median"] - root.max())
        held.append([holds(derived[key], true_value) for key, true_value in known.items()])
        rows.append(
            [
                name,
                *(
                    f"{true_value:.4g}: {interval(derived[key])}"
                    for key, true_value in known.items()
                ),
            ]
        )
    title = (
        f"{outcome(fits)} Central systolic pressure errs by {np.abs(errors).mean():.2f} mmHg on "
        f"average, and {np.abs(errors).max():.2f} at most. The intervals "
        f"hold {np.sum(held, axis=0).tolist()} truths."
    )
    print_table(title, ["", *known], rows)


def beats(data: Path, every: int) -> dict[str, Path]:
    """Return the file of each real person's beat, by name."""
    return {path.parent.name: path for path in sorted(data.glob("patients/*/beat.csv"))[::every]}


def pressure_alone(data: Path, out: Path, every: int) -> None:
    """Infer stroke volumes from pressure alone, and print them beside the measured."""
    files = beats(data, every)
    studies = {
        name: f"{BODY}[pressure]\nfile = '{path}'\n{AT_ROOT}" for name, path in files.items()
    }
    fits, rows, log_ratios, agreeing = fit_all(out, "alone", studies), [], [], 0
    for name, result in fits.items():
        times, flow, _ = read(files[name]).T
        measured, inferred = flow.sum() * np.diff(times).mean(), result["derived"]["stroke_volume"]
        log_ratios.append(np.log(inferred["median"] / measured))
        half_width = np.log(inferred["upper"] / inferred["lower"]) / 2
        agreeing += abs(log_ratios[-1]) < np.hypot(half_width, 1.96 * DOPPLER_ERROR)
        rows.append([name, f"{measured:.0f}", interval(inferred)])
    title = (
        f"{outcome(fits)} The stroke volume has a bias of {np.expm1(np.mean(log_ratios)):+.0%}, "
        f"and agrees with Doppler, allowing for its error, in {agreeing}."
    )
    print_table(title, ["", "Measured (ml)", "Inferred"], rows)


def both_ways(job: tuple[Path, str]) -> list:
    """Infer a study exactly and on the emulator. Return the worst differences, and the warnings."""
    path, text = job
    path.write_text(text)
    study = emuinfer.Study.load(path)
    exact, quick = (
        emuinfer.infer(study, method=method, min_ess=1000, workers=1, runs_dir=None)
        for method in ("corrected", "emulator")
    )
    of_exact, of_quick = np.log(np.abs(exact.thetas())), np.log(np.abs(quick.thetas()))
    is_positive = exact.thetas().min(axis=0) > 0
    of_exact, of_quick = (
        np.where(is_positive, of_exact, exact.thetas()),
        np.where(is_positive, of_quick, quick.thetas()),
    )
    shift = np.abs((of_quick.mean(axis=0) - of_exact.mean(axis=0)) / of_exact.std(axis=0)).max()
    widening = np.abs(of_quick.std(axis=0) / of_exact.std(axis=0) - 1).max()
    is_doubted = any("far off" in warning for warning in quick.warnings)
    bound = quick.approximation.mean_shift if quick.approximation else np.nan
    return [path.stem, f"{shift:.2f}", f"{widening:.0%}", f"{bound:.2f}", is_doubted]


def quick(data: Path, out: Path, every: int) -> None:
    """Set the emulator's answers beside the exact ones, for virtual people and ten real waves."""
    real = list(beats(data, every).items())[:10]
    studies = virtual_studies(data) | {
        name: f"{BODY}[pressure]\nfile = '{path}'\n{AT_ROOT}" for name, path in real
    }
    (out / "quick").mkdir(parents=True, exist_ok=True)
    rows = in_processes(
        both_ways, [(out / f"quick/{name}.toml", text) for name, text in studies.items()]
    )
    header = ["", "Mean off by (sd)", "Sd off by", "Its own bound (sd)", "Called doubtful"]
    print_table("The worst of the parameters", header, rows)


def pullback(data: Path, out: Path, every: int) -> None:
    """Infer one person's central pulse from the wrist, and print it beside a catheter's."""
    folder = data / "catheter_pullback"
    studies = {
        name: f"{BODY}[pressure]\nfile = '{folder / name}.csv'\nvessel = 'radial'\n"
        for name in ("radial_1", "radial_2")
    }
    fits, rows = fit_all(out, "pullback", studies), []
    for name, result in fits.items():
        aorta = folder / f"{name.replace('radial', 'aorta')}.csv"
        (out / "aorta.toml").write_text(f"{BODY}[pressure]\nfile = '{aorta}'\n{AT_ROOT}")
        in_aorta = np.ptp(emuinfer.Study.load(out / "aorta.toml").inputs.pressure.values)
        at_wrist = emuinfer.Study.load(out / f"pullback/{name}.toml").inputs.pressure.mean()
        pulse, mean = (result["derived"][f"{key}_pressure"] for key in ("central_pulse", "mean"))
        rows.append([name, f"{in_aorta:.1f}", interval(pulse), f"{at_wrist:.1f}", interval(mean)])
    header = ["", "The aorta's pulse", "Inferred", "The wrist's mean", "Inferred"]
    print_table(outcome(fits), header, rows)


def catheters(data: Path, out: Path, every: int) -> None:
    """Fit right-heart catheters, and print what they give beside the textbook's formulas."""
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
        times, artery = tables[name][:, [0, 2]].T
        stroke_volume = OUTPUTS[name] / 0.06 * times.size * np.diff(times).mean()
        known = {
            "systolic_pressure": artery.max(),
            "vascular_resistance": textbook,
            "total_compliance": stroke_volume / np.ptp(artery),
        }
        cells = (f"{value:.3g}: {interval(result['derived'][key])}" for key, value in known.items())
        rows.append([name, f"{error:.2f}", *cells])
    header = ["", "RMS (mmHg)", "Systolic", "(Mean − wedge)/output", "Stroke volume/pulse"]
    print_table(outcome(fits), header, rows)


STUDIES: dict[str, Callable] = {
    study.__name__: study for study in (virtual, pressure_alone, quick, pullback, catheters)
}


def main() -> None:
    """Run the studies that are asked for."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--every", type=int, default=1, help="take only every nth person")
    arguments = parser.parse_args()
    for name in arguments.only:
        STUDIES[name](arguments.data.resolve(), arguments.out.resolve(), arguments.every)


if __name__ == "__main__":
    main()
