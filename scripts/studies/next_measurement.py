"""Does `suggest` come true? Its first and last choices for the left lung are simulated and fitted.

Each trial takes its truth from the posterior, and adds the noise that the candidate was given.
"""

import tempfile
from pathlib import Path

import numpy as np

import emuinfer
from emuinfer.problems.noise.harmonics import fourier_basis
from emuinfer.study.examples.mouse import PERIOD, write_synthetic_study
from scripts.common import in_processes, parser_for, print_table

TARGET, SAMPLES = "left_resistance", 128
QUESTION = f"""
[parameters.{TARGET}]
scales = "resistance"
subtree = "2"
bounds = [0.3, 4.0]
prior = "log-normal"
prior_mean = 0.0
prior_sd = 0.3

[models.regional]
parameters = ["f", "r1", "r2", "c", "xi", "{TARGET}"]
"""
CANDIDATES = {
    "left_flow": ("flow", "2", 0.01),
    "right_flow": ("flow", "3", 0.02),
    "left_pressure": ("pressure", "2", 0.5),
    "main_flow": ("flow", "1", 0.02),
}


def keys(table: str, name: str, noise: str, more: str) -> str:
    """Return the TOML of a candidate, or of the same as a measurement."""
    quantity, vessel, sd = CANDIDATES[name]
    return (
        f'[[{table}]]\nname = "{name}"\nquantity = "{quantity}"\nvessel = "{vessel}"\n'
        f'position = 0.5\nsd = {sd}\nnoise = "{noise}"\n{more}\n'
    )


def load(folder: Path, more: str) -> emuinfer.Study:
    """Load the synthetic study, with the target and `more` keys."""
    path = write_synthetic_study(folder)
    path.write_text(path.read_text() + QUESTION + more)
    return emuinfer.Study.load(path)


def errors(noise: str, rng: np.random.Generator) -> np.ndarray:
    """Return white noise of unit sd, or a smooth error with a little of that."""
    white, shares = rng.standard_normal(SAMPLES), (1 + ((np.arange(41) + 1) // 2 / 6) ** 2) ** -3
    basis = fourier_basis(np.arange(SAMPLES) / SAMPLES, 20)
    smooth = basis @ rng.normal(0, np.sqrt(shares / shares.sum()))
    return white if noise == "iid" else 0.99 * smooth + 0.14 * white


def refit(job: tuple[str, str, dict[str, float], int]) -> float:
    """Return the target's variance after one simulated measurement."""
    name, noise, truth, seed = job
    quantity, vessel, sd = CANDIDATES[name]
    with tempfile.TemporaryDirectory() as place:
        beat = load(folder := Path(place), "").simulate(truth, at=[(vessel, 0.5)], points=SAMPLES)
        values = getattr(beat, quantity)[0] + sd * errors(noise, np.random.default_rng(seed))
        np.savetxt(folder / "new.csv", np.column_stack([beat.times, values]), delimiter=",")
        (folder / "again").mkdir()
        more = f'file = "../new.csv"\nperiod = {PERIOD}'
        study = load(folder / "again", keys("measurement", name, noise, more))
        marginal = emuinfer.infer(study, min_ess=300, runs_dir=None, workers=1).posterior[TARGET]
    return marginal.sd**2


def main() -> None:
    """Print the sd that `suggest` predicts, beside that which fitting again gives."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("--trials", type=int, default=4)
    trials, rows = parser.parse_args().trials, []
    for noise in ("iid", "correlated"):
        with tempfile.TemporaryDirectory() as place:
            tables = (keys("candidate", name, noise, f"samples = {SAMPLES}") for name in CANDIDATES)
            study, out = load(Path(place), "".join(tables)), Path(place) / "out"
            ranking = emuinfer.suggest(study, target=TARGET, out=out, runs_dir=None)
            result = emuinfer.load(out)
        print(ranking)
        picks = np.random.default_rng(0).choice(result.draws[TARGET].size, trials)
        truths = [
            {parameter: result.draws[parameter].flat[k] for parameter in result.prior}
            for k in picks
        ]
        first, *_, last = ranking.candidates
        for name in (first, last):
            jobs = [(name, noise, truth, seed) for seed, truth in enumerate(truths)]
            ratio = np.sqrt(np.mean(in_processes(refit, jobs))) / result.posterior[TARGET].sd
            worth = ranking.candidates[name]
            figures = worth.information, worth.sd_ratio[TARGET], ratio
            rows.append([noise, name, *(f"{figure:.3f}" for figure in figures)])
    header = ["Noise", "Candidate", "Nats", "Predicted sd", "Fitted sd"]
    print_table(f"{TARGET}, as shares of its sd before", header, rows)


if __name__ == "__main__":
    main()
