"""A neural posterior of sbi beside emuinfer, on one person's simulator.

The data are a wave at the wrist with white noise of a known sd, since sbi must simulate the noise.
sbi gets as many runs as the preset's emulator had, all of them for this one age and heart rate.
Both are then set against emuinfer's exact posterior, on waves that are drawn from the prior.
"""

from contextlib import chdir

import numpy as np

import emuinfer
from scripts.benchmarks.environment import rerun_with
from scripts.common import draw_subject, parser_for, print_table, timed

RUNS, SAMPLES, NOISE_SD, PERIOD = 60_000, 32, 2.0, 0.8
SUBJECTS = 6
PLAUSIBLE_PRESSURES = (25, 220)  # mmHg, of the waves that train sbi, and of those that are tested


def study_of(folder, pressures: np.ndarray) -> emuinfer.Study:
    """Write and load the study of one wave."""
    times = np.arange(SAMPLES) * PERIOD / SAMPLES
    np.savetxt(
        folder / "wave.csv",
        np.c_[times, pressures],
        delimiter=",",
        header="time (s),pressure (mmHg)",
        comments="",
    )
    (folder / "wave.toml").write_text(
        '[network]\npreset = "human-systemic"\nage = 55\nheight = 172\n[pressure]\n'
        f'file = "wave.csv"\nvessel = "radial"\nperiod = {PERIOD}\nendpoint = false\nshift = 0\n'
        f'sd = {NOISE_SD}\nnoise = "iid"\n'
    )
    return emuinfer.Study.load(folder / "wave.toml")


def is_plausible(waves: np.ndarray) -> np.ndarray:
    """Tell which waves, along the last axis, a living person could have."""
    return np.all((waves > PLAUSIBLE_PRESSURES[0]) & (waves < PLAUSIBLE_PRESSURES[1]), axis=-1)


def train_sbi(problem: emuinfer.Problem, runs: int, rng: np.random.Generator):
    """Return sbi's posterior over the logarithms of the parameters, with its default estimator."""
    import torch
    from sbi.inference import NPE

    solved = problem.simulator.run(
        problem.space.from_prior(rng.random((runs, len(problem.space))))
    ).successes()
    solved = solved[is_plausible(solved.outputs)]  # the others would spoil sbi's scaling
    logs = torch.tensor(np.log(solved.thetas), dtype=torch.float32)
    noisy = solved.outputs + rng.normal(0, NOISE_SD, solved.outputs.shape)
    torch.manual_seed(0)
    torch.set_num_threads(1)
    prior = torch.distributions.MultivariateNormal(logs.mean(0), torch.diag(logs.var(0)))
    trainer = NPE(prior, show_progress_bars=False)
    trainer.append_simulations(logs, torch.tensor(noisy, dtype=torch.float32))
    trainer.train(training_batch_size=512)
    return trainer.build_posterior()


def errors(logs: np.ndarray, exact: np.ndarray) -> tuple[float, float]:
    """Return the worst error of a mean in sds, and the worst relative error of an sd."""
    shifts = (logs.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    return np.abs(shifts).max(), np.abs(logs.std(axis=0) / exact.std(axis=0) - 1).max()


def main() -> None:
    """Print the time and the error of each."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("--runs", type=int, default=RUNS)
    arguments = parser.parse_args()
    rerun_with(__spec__.name, ["sbi==0.28.1"])
    import torch

    folder, rng = arguments.out.resolve(), np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    problem = study_of(
        folder, 100 + 20 * np.sin(2 * np.pi * np.arange(SAMPLES) / SAMPLES)
    ).problem()
    with chdir(folder):  # sbi writes its logs to the working folder
        training_seconds, neural = timed(train_sbi, problem, arguments.runs, rng)

    rows = {"sbi's NPE": [], "emuinfer, on its emulator": [], "emuinfer, exact": []}
    rng = np.random.default_rng(1)  # so that the waves are the same for any number of runs
    while len(rows["sbi's NPE"]) < SUBJECTS:
        wave = draw_subject(problem, rng)[1] + rng.normal(0, NOISE_SD, SAMPLES)
        if not is_plausible(wave):
            continue
        observed = study_of(folder, wave).problem()
        reference = np.log(emuinfer.infer(observed, min_ess=1000, seed=1, runs_dir=None).thetas())
        seconds, logs = timed(
            neural.sample,
            (1000,),
            x=torch.tensor(wave, dtype=torch.float32),
            show_progress_bars=False,
        )
        rows["sbi's NPE"].append([seconds, *errors(logs.numpy(), reference)])
        for name, method in zip(list(rows)[1:], ("emulator", "corrected"), strict=True):
            seconds, result = timed(
                emuinfer.infer, observed, method=method, min_ess=400, runs_dir=None
            )
            rows[name].append([seconds, *errors(np.log(result.thetas()), reference)])
        print(*(f"{name}: {np.round(results[-1], 2)}" for name, results in rows.items()), sep="; ")
    header = ["Median (worst)", "Seconds for a person", "Mean off by (sd)", "Sd off by"]
    cells = [
        [
            name,
            *(
                f"{np.median(column):.2f} ({max(column):.2f})"
                for column in zip(*results, strict=True)
            ),
        ]
        for name, results in rows.items()
    ]
    print_table(
        f"sbi's {arguments.runs:,} runs and training took {training_seconds:.0f} s.", header, cells
    )


if __name__ == "__main__":
    main()
