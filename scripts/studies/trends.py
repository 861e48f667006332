"""Trends: their coverage on synthetic recordings, an operation, and two drugs.

DATA has the folders operation, noradrenaline and dobutamine.
"""

from pathlib import Path

import numpy as np

import emuinfer
from scripts.common import in_processes, parser_for, print_table
from scripts.studies.people import BODY, read

RATE, EVERY = 125, 10  # Hz and s, of the recordings that are put together here
PEOPLE, WINDOWS = 12, 6
DOSES = ("rest", "low", "middle", "high")
MEASURED = ("stroke_volume", "total_resistance")
CHANGED = ("stroke_volume", "peripheral_resistance")


def operation_study(data: Path) -> str:
    """Return the study of the operation's arterial line."""
    line = data / "operation/pressure.csv"
    pressure = f"[pressure]\nfile = '{line}'\nsampling_rate = 125\nvessel = 'radial'\n"
    return f"{BODY}{pressure}[trend]\nevery = 30\n"


def trend_of(path: Path, text: str) -> dict[str, np.ndarray]:
    """Write and infer a study, and return its trend."""
    path.write_text(text)
    return emuinfer.infer(emuinfer.Study.load(path), min_ess=200, workers=1, runs_dir=None).trend


def trend_of_beats(
    path: Path, person: str, vessel: str, beats: list, rng: np.random.Generator
) -> dict:
    """Repeat each (period, beat) for a window, with some noise, and return the trend."""
    times = np.arange(EVERY * RATE) / RATE
    parts = [
        np.interp(times / period, np.arange(row.size) / row.size, row, period=1)
        for period, row in beats
    ]
    np.savetxt(
        path.with_suffix(".csv"),
        np.concatenate(parts) + rng.normal(0, 0.5, len(beats) * times.size),
    )
    line = f"file = '{path.stem}.csv'\nsampling_rate = {RATE}\nunit = 'mmHg'\nvessel = '{vessel}'\n"
    return trend_of(path, f"{person}[pressure]\n{line}[trend]\nevery = {EVERY}\n")


def one_synthetic(job: tuple[Path, int]) -> np.ndarray:
    """Follow one random person. Return the truth and the ends of each change, for each window."""
    path, rng = job[0] / f"synthetic_{job[1]}.toml", np.random.default_rng(job[1])
    person, rate = f"{BODY}age = {rng.integers(25, 80)}\n", rng.uniform(55, 90)
    path.write_text(
        f"{person}[inflow]\nheart_rate = {rate}\n[cuff]\nsystolic = 120\ndiastolic = 75\nsd = 15\n"
    )
    listed = emuinfer.infer(
        emuinfer.Study.load(path), method="emulator", min_ess=50, runs_dir=None, workers=1
    )
    values = dict(zip(listed.parameter_names, listed.thetas()[0], strict=True))
    factors, beats = np.vstack([[1, 1], rng.lognormal(0, 0.2, (WINDOWS - 1, 2))]), []
    for row in factors:
        changed = {name: values[name] * factor for name, factor in zip(CHANGED, row, strict=True)}
        beat = emuinfer.Study.load(path).simulate(values | changed, at=["radial"], model="person")
        beats.append((60 / rate, beat.pressure[0]))
    trend = trend_of_beats(path, person, "radial", beats, rng)
    ends = [[trend[f"{name}_ratio{end}"] for name in CHANGED] for end in ("_lower", "", "_upper")]
    return np.array([factors.T, *ends])[..., 1:]


def synthetic(data: Path, out: Path) -> None:
    """Print how often the intervals hold the true changes."""
    people = in_processes(one_synthetic, [(out, seed) for seed in range(PEOPLE)])
    rows = []
    for name, (truth, lower, median, upper) in zip(
        CHANGED, np.concatenate(people, axis=-1).swapaxes(0, 1), strict=True
    ):
        held, error = (
            np.sum((lower <= truth) & (truth <= upper)),
            np.sqrt(np.nanmean(np.log(median / truth) ** 2)),
        )
        width = np.nanmedian(np.log(upper / lower)) / 2
        rows.append(
            [name, f"{held} of {np.isfinite(median).sum()}", f"{error:.0%}", f"±{width:.0%}"]
        )
    print_table(
        "Synthetic changes", ["", "Held by the 95% interval", "RMS error", "Interval"], rows
    )


def operation(data: Path, out: Path) -> None:
    """Print the stroke volume beside that of a commercial monitor, which is no truth."""
    trend, monitor = (
        trend_of(out / "operation.toml", operation_study(data)),
        read(data / "operation/monitor.csv"),
    )
    shown = np.array(
        [np.median(monitor[np.abs(monitor[:, 0] - time) < 15, 1]) for time in trend["time"]]
    )
    lower, upper = trend["stroke_volume_ratio_lower"], trend["stroke_volume_ratio_upper"]
    held = np.sum((lower <= shown / shown[0]) & (shown / shown[0] <= upper))
    rows = [
        [f"{trend['time'][row]:g}", f"{shown[row]:.0f}", f"{trend['stroke_volume'][row]:.0f}"]
        for row in [*range(0, len(shown), 7), -1]
    ]
    title = f"The interval of the change holds the monitor's in {held} of {len(shown)} windows."
    print_table(title, ["Time (s)", "Monitor (ml)", "Inferred (ml)"], rows)


def read_from_pressure(job: tuple[Path, list[Path]]) -> np.ndarray:
    """Follow beats of aortic pressure whose flow was measured too, and is not given to the trend.

    Returns:
        For each quantity of `MEASURED`, its measured ratio to the first beat and then the lower,
        median and upper inferred ones, for each later beat.
    """
    path, tables = job[0], [read(file) for file in job[1]]
    periods = np.array([len(table) * np.diff(table[:, 0]).mean() for table in tables])
    flows, pressures = np.array([table[:, 1:].mean(axis=0) for table in tables]).T
    beats = [(period, table[:, 2]) for period, table in zip(periods, tables, strict=True)]
    trend = trend_of_beats(path, BODY, "aortic_root", beats, np.random.default_rng(0))
    ratios = [
        [values / values[0], *(trend[f"{name}_ratio{end}"] for end in ("_lower", "", "_upper"))]
        for name, values in zip(MEASURED, (flows * periods, pressures / flows), strict=True)
    ]
    return np.array(ratios)[..., 1:]


def print_beside_measured(names: list[str], ratios: np.ndarray) -> None:
    """Print ratios such as those of `read_from_pressure`, with a row for each name."""
    rows = [
        [
            name,
            *("{0:.2f}: {2:.2f} ({1:.2f} to {3:.2f})".format(*ends) for ends in ratios[..., row]),
        ]
        for row, name in enumerate(names)
    ]
    measured, lower, median, upper = ratios.swapaxes(0, 1)
    held = np.sum((lower <= measured) & (measured <= upper), axis=1)
    errors = np.sqrt(np.nanmean(np.log(median / measured) ** 2, axis=1))
    rows += [["Held", *held], ["RMS error", *(f"{error:.0%}" for error in errors)]]
    print_table("Ratios to rest, measured: inferred", ["", *MEASURED], rows)


def noradrenaline(data: Path, out: Path) -> None:
    """Print what pressure alone makes of three doses of a drug that narrows the small vessels."""
    files = [data / f"noradrenaline/{dose}.csv" for dose in DOSES]
    print_beside_measured(list(DOSES[1:]), read_from_pressure((out / "noradrenaline.toml", files)))


def dobutamine(data: Path, out: Path) -> None:
    """Print the same for ten people under a drug that strengthens the heart."""
    folder = data / "dobutamine"
    names = sorted(file.stem.removesuffix("_rest") for file in folder.glob("*_rest.csv"))
    jobs = [
        (out / f"{name}.toml", [folder / f"{name}_{state}.csv" for state in ("rest", "drug")])
        for name in names
    ]
    print_beside_measured(names, np.concatenate(in_processes(read_from_pressure, jobs), axis=-1))


def main() -> None:
    """Run the studies that are asked for."""
    studies = {study.__name__: study for study in (synthetic, operation, noradrenaline, dobutamine)}
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        studies[name](arguments.data.resolve(), arguments.out.resolve())


if __name__ == "__main__":
    main()
