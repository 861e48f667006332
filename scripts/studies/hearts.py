"""The heart on published recordings, and the calibration of its intervals.

DATA has rhc_1.csv to rhc_3.csv, mouse_pv_1.csv, pig_rest.csv and pig_bled.csv. Each fit is written
under --out with its report.
"""

import math
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
from scipy.stats import binomtest

import emuinfer
from emuinfer.designs.plans import plan
from scripts.common import draw_subject, in_processes, parser_for, print_table, with_values
from scripts.studies.people import OUTPUTS, interval, read

TUBE = "name,parent,length,radius,stiffness,R1,R2,C\naorta,,{},{},{},{},{},{}\n"
PHYSICS = 'physics = {{ wall = "root", friction = "power-law", reference_pressure = {} }}\n'
SHOWN = ["max_elastance", "filling_pressure", "ejection_fraction", "coupling", "valve_mean_drop"]


def log_normal(name: str, median: float, log_sd: float, more: str = "", far: float = 6) -> str:
    """Return the TOML of a parameter with a log-normal prior, cut at `far` sds."""
    bounds = [median * math.exp(side * far * log_sd) for side in (-1, 1)]
    return (
        f'[parameters.{name}]\nprior = "log-normal"\nprior_mean = {math.log(median)}\n'
        f"prior_sd = {log_sd}\nbounds = {bounds}\n{more}\n"
    )


def normal(name: str, mean: float, sd: float) -> str:
    """Return the TOML of a parameter with a normal prior, cut at six sds."""
    bounds = [mean - 6 * sd, mean + 6 * sd]
    return f"[parameters.{name}]\nprior_mean = {mean}\nprior_sd = {sd}\nbounds = {bounds}\n"


def wave(quantity: str, file: Path, column: str, more: str) -> str:
    """Return the TOML of a measured waveform."""
    keys = f"quantity = '{quantity}'\nfile = '{file}'\ncolumn = '{column}'"
    return f"[[measurement]]\n{keys}\n{more}\n"


def with_priors(head: str, heart: dict, tube: dict, others: dict[str, str]) -> str:
    """Infer some numbers of the heart, some factors on the tube, and other parameters."""
    factors = {
        f"by_{key}": log_normal(f"by_{key}", 1, sd, f'scales = "{key}"') for key, sd in tube.items()
    }
    tables = {name: log_normal(name, *prior) for name, prior in heart.items()} | factors | others
    numbers = "".join(f'heart.{name} = "{name}"\n' for name in heart)
    return f"{numbers}models.heart.parameters = {list(tables)}\n{head}{''.join(tables.values())}"


def catheter(data: Path, name: str) -> str:
    """Return the study of one right-heart catheterisation."""
    path, output = data / f"{name}.csv", OUTPUTS[name]
    return (
        f'network.preset = "human-pulmonary"\nheart.side = "right"\n'
        f"outlets.pressure = {read(path)[:, 4].mean():.1f}\n"
        + wave("pressure", path, "pa_mmHg", "")
        + wave("ventricle_pressure", path, "rv_mmHg", "")
        + f'[[measurement]]\nquantity = "cardiac_output"\nvalue = {output}\nsd = {0.1 * output}\n'
    )


def mouse(data: Path, out: Path) -> str:
    """Return the study of a mouse's pressure and volume traces.

    The arteries are one tube as wide as a mouse's aortic root, since nothing else is known.

    The traces are means of many beats, and so are blurred. One filter of unknown width stands for
    that. The volume is allowed an error of a tenth of its swing.
    """
    (out / "mouse.csv").write_text(TUBE.format(3, 0.075, 1.5e5, 3e4, 5e5, 4e-7))
    path, blur = data / "mouse_pv_1.csv", 'response = { frequency = "filter", damping = 0.9 }'
    sd = round(0.1 * np.ptp(read(path)[:, 3]) / 1000, 4)
    head = (
        f'network.file = "mouse.csv"\n{PHYSICS.format(60)}'
        + wave("ventricle_pressure", path, "lv_mmHg", f'shift = "lag"\n{blur}')
        + wave("ventricle_volume", path, "lv_ul", f'shift = "volume_lag"\nsd = {sd}\n{blur}')
        + wave("pressure", path, "artery_mmHg", f'shift = "artery_lag"\noffset = "zero"\n{blur}')
    )
    heart = {
        "max_elastance": (6000, 0.6), "min_elastance": (300, 0.6),
        "unstressed_volume": (0.004, 0.8), "contraction_time": (0.27, 0.4),
        "relaxation_time": (0.45, 0.2), "filling_pressure": (8, 0.5),
    }  # fmt: skip
    others = {name: normal(name, 0.005, 0.008) for name in ("lag", "volume_lag", "artery_lag")}
    others["filter"] = log_normal("filter", 30, 0.5)
    tube = {"stiffness": 0.6, "resistance": 0.5, "C": 0.8}
    return with_priors(head, heart, tube, others | {"zero": normal("zero", 0, 8)})


def pig(data: Path, out: Path) -> str:
    """Return the study of a pig, at rest and after bleeding.

    Bleeding may change the filling, the contractility, systole's share and the resistance.
    """
    (out / "pig.csv").write_text(TUBE.format(40, 0.9, 7e5, 250, 1800, 4e-4))
    changing = {"filling_pressure": 0.6, "max_elastance": 0.6, "relaxation_time": 0.2}
    head = f'network.file = "pig.csv"\n{PHYSICS.format(90)}'
    others = {}
    for state, file in (("", "pig_rest.csv"), ("bled", "pig_bled.csv")):
        prefix = f"{state}_" if state else ""
        keys = f'state = "{state}"\n' if state else ""
        keys += f'shift = "{prefix}lag"\n'
        head += wave("ventricle_pressure", data / file, "lv_mmHg", keys)
        head += wave("pressure", data / file, "aorta_mmHg", f'{keys}offset = "{prefix}zero"')
        others[f"{prefix}lag"] = normal(f"{prefix}lag", 0.0, 0.04)
        others[f"{prefix}zero"] = normal(f"{prefix}zero", 0, 5)
    heart = {
        "max_elastance": (3.5, 0.6), "min_elastance": (0.12, 0.6), "contraction_time": (0.27, 0.4),
        "relaxation_time": (0.45, 0.2), "filling_pressure": (8, 0.6), "valve_area": (2.5, 0.4),
    }  # fmt: skip
    for name, log_sd in changing.items():
        others[f"bled_{name}"] = log_normal(f"bled_{name}", heart[name][0], log_sd)
    others["bled_by_resistance"] = log_normal("bled_by_resistance", 1, 0.5)
    changes = "".join(f'{name} = "bled_{name}"\n' for name in [*changing, "by_resistance"])
    tube = {"stiffness": 0.6, "resistance": 0.5, "R1": 0.6, "C": 0.8}
    return with_priors(f"{head}[states.bled.set]\n{changes}", heart, tube, others)


def fit(path: Path) -> dict:
    """Infer a study, and return the summary."""
    study, options = emuinfer.Study.load(path), {"workers": 1, "runs_dir": None, "force": True}
    return emuinfer.infer(study, min_ess=400, out=path.with_suffix(""), **options).summary()


def recordings(data: Path, out: Path, only: list[str]) -> None:
    """Fit the recordings that `only` names, and print the heart's numbers."""
    studies = {name: catheter(data, name) for name in OUTPUTS}
    studies |= {"mouse": mouse(data, out), "pig": pig(data, out)}
    paths = [out / f"{name}.toml" for name in studies if name in only]
    for path in paths:
        path.write_text(studies[path.stem])
    rows = []
    for path, result in zip(paths, in_processes(fit, paths), strict=True):
        estimates = result["posterior"] | result["derived"]
        errors = ", ".join(
            f"{measurement['rms_error']:.2g}" for measurement in result["measurements"].values()
        )
        verdict = result["verdict"], result["converged"], result["fits"]
        rows.append([path.stem, *verdict, f"{sum(result['solves'].values()):,}", errors])
        for key in SHOWN:
            mark = "†" if key in result["prior_led"] else ""
            rows[-1].append(interval(estimates[key]) + mark)
    header = ["", "Verdict", "Converged", "Fits", "Solves", "RMS errors", *SHOWN]
    if rows:
        print_table("Recordings; † is prior-led", header, rows)


def priors(out: Path) -> None:
    """Print how many solves succeed over the priors of each preset."""
    rows = []
    for preset in ("human-systemic", "human-pulmonary"):
        (path := out / "priors.toml").write_text(f'network.preset = "{preset}"\n[heart]\n')
        simulator = emuinfer.Study.load(path).simulator()
        space = emuinfer.Problem(simulator, simulator.model.free, np.ones(simulator.outputs)).space
        runs = simulator.run(space.from_prior(plan("sobol", 512, len(space))))
        rows.append([preset, f"{runs.solved.mean():.1%}", runs.failures()])
    print_table("Solves over the priors", ["Preset", "Succeed", "Failures"], rows)


def cost(out: Path) -> None:
    """Time batches near the middle of the priors, with a heart and then with a given inflow."""
    rows, path = [], out / "cost.toml"
    for preset in ("human-systemic", "human-pulmonary"):
        batches = []
        for inlet in ("[heart]", ""):
            path.write_text(f'network.preset = "{preset}"\n{inlet}\n')
            simulator = emuinfer.Study.load(path).simulator()
            space = emuinfer.Problem(
                simulator, simulator.model.free, np.ones(simulator.outputs)
            ).space
            thetas = space.from_prior(0.3 + 0.4 * plan("sobol", 64, len(space)))
            batches.append(partial(simulator.run, thetas, workers=1))
        seconds = np.median(
            [[timeit(batch, number=1) for batch in batches] for _ in range(5)], axis=0
        )
        rows.append([preset, f"{seconds[0] / seconds[1]:.2f}"])
    print_table("A solve with a heart, over one with a given inflow", ["Preset", "Ratio"], rows)


def replicate(path: Path, seed: int) -> tuple[bool, dict[str, float]]:
    """Draw a heart from the priors, and return the rank of each truth among the draws."""
    problem, rng = emuinfer.Study.load(path).problem(), np.random.default_rng(seed)
    theta, outputs = draw_subject(problem, rng)
    sds = np.concatenate(
        [np.broadcast_to(signal.sd, signal.values.shape) for signal in problem.signals]
    )
    noisy = with_values(problem, outputs + sds * rng.standard_normal(outputs.size))
    result = emuinfer.infer(noisy, min_ess=200, seed=seed, workers=1, runs_dir=None)
    truth = zip(problem.space.names, theta, strict=True)
    return result.converged, {
        name: np.mean(result.draws[name] < true_value) for name, true_value in truth
    }


def coverage(out: Path, replicates: int) -> None:
    """Print how often the 90% intervals of synthetic hearts hold the truth."""
    (out / "tube.csv").write_text(TUBE.format(40, 1.2, 5e5, 130, 1300, 7e-4))
    head = f'network.file = "tube.csv"\nheart.period = 0.8\n{PHYSICS.format(80)}'
    (path := out / "coverage.toml").write_text(head)
    beat = emuinfer.Study.load(path).simulate(points=50)
    columns = np.c_[beat.times, beat.ventricle_pressure, beat.pressure[0]]
    np.savetxt(out / "beat.csv", columns, delimiter=",", header="time,lv,aorta", comments="")
    head += wave("ventricle_pressure", out / "beat.csv", "lv", "sd = 2.0")
    head += wave("pressure", out / "beat.csv", "aorta", "sd = 2.0")
    head += '[[measurement]]\nquantity = "stroke_volume"\nvalue = 70\nsd = 5\n'
    heart = {"max_elastance": (2.5, 0.3), "min_elastance": (0.07, 0.2), "valve_area": (1.8, 0.4)}
    path.write_text(with_priors(head, heart, {"resistance": 0.25, "C": 0.3}, {}))
    converged, ranks = zip(*in_processes(partial(replicate, path), range(replicates)), strict=True)
    rows = []
    for name in ranks[0]:
        held = sum(abs(rank_of[name] - 0.5) < 0.45 for rank_of in ranks)
        halved = sum(abs(rank_of[name] - 0.5) < 0.295 for rank_of in ranks)  # ±0.82 sd, for ±1.645
        rows.append([name, held, f"{binomtest(held, replicates, 0.9).pvalue:.2f}", halved])
    title = f"Of {replicates} replicates, {sum(converged)} converged."
    print_table(title, ["", "90% intervals that hold", "p", "At half their width"], rows)


def main() -> None:
    """Run the parts that are asked for."""
    parser = parser_for(__doc__, mice=False)
    parts = [*OUTPUTS, "mouse", "pig", "priors", "cost", "coverage"]
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--replicates", type=int, default=40)
    arguments = parser.parse_args()
    (out := arguments.out.resolve()).mkdir(parents=True, exist_ok=True)
    recordings(arguments.data.resolve(), out, arguments.only)
    if "priors" in arguments.only:
        priors(out)
    if "cost" in arguments.only:
        cost(out)
    if "coverage" in arguments.only:
        coverage(out, arguments.replicates)


if __name__ == "__main__":
    main()
