"""How often 95% intervals hold the truth when the error is smooth, by default and under `iid`."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import emuinfer
from emuinfer.machinery.files import write_csv
from scripts.common import (
    MILD_PRIORS,
    draw_subject,
    in_processes,
    parser_for,
    print_table,
    small_study,
    with_values,
)

SMOOTH_SD, WHITE_SD = 0.3, 0.02  # mmHg; the measured mice misfit by 0.2 to 0.4
INFLOW_ERROR, CUTOFF = 0.03, 8
FILTERED = "filtered, with an inflow that errs"
SAMPLES = 256
HARMONICS = np.arange(SAMPLES // 2 + 1)
PHASES = np.arange(SAMPLES) / SAMPLES


def stationary(spectrum: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a periodic Gaussian error with a given spectrum."""
    kernel = np.fft.irfft(np.sqrt(spectrum))
    white = np.fft.rfft(rng.normal(size=PHASES.size))
    return SMOOTH_SD * np.fft.irfft(white * np.sqrt(spectrum)) / np.linalg.norm(kernel)


def humps(rng: np.random.Generator) -> np.ndarray:
    """Draw four humps of heavy-tailed size, mostly in systole: not stationary, nor Gaussian."""
    centres, widths = rng.uniform(0.05, 0.7, (4, 1)), rng.uniform(0.03, 0.08, (4, 1))
    distances = (PHASES - centres + 0.5) % 1 - 0.5
    return SMOOTH_SD * rng.laplace(size=4) @ np.exp(-0.5 * (distances / widths) ** 2)


ERRORS = {
    "Matérn (the likelihood's own)": lambda rng: stationary(
        (1 + (HARMONICS / 4) ** 2) ** -3.0, rng
    ),
    "squared-exponential": lambda rng: stationary(np.exp(-0.5 * (HARMONICS / 4) ** 2), rng),
    "humps in systole": humps,
    "white": lambda rng: rng.normal(0, SMOOTH_SD, PHASES.size),
}


def filtered(study: emuinfer.Study, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a pressure that is smoothed, and driven by another inflow than the measured one.

    That inflow is off by 3% in each harmonic, and the filter halves the power of the eighth.
    """
    inflow = study.inputs.model.inflow
    harmonics = np.fft.rfft(inflow.at(PHASES * inflow.period))
    errors = INFLOW_ERROR * rng.normal(size=(harmonics.size, 2)) @ [1, 1j] / np.sqrt(2)
    flows = np.fft.irfft(harmonics * (1 + errors))
    with tempfile.TemporaryDirectory() as folder:
        listed, file = small_study(Path(folder)), Path(folder) / "true.csv"
        write_csv(file, ["time", "flow"], zip(PHASES * inflow.period, flows, strict=True))
        (pressure,) = emuinfer.Study.load(listed.path, inflow=file).simulator()([theta])
    return np.fft.irfft(np.fft.rfft(pressure) / np.sqrt(1 + (HARMONICS / CUTOFF) ** 4))


def trial(case: tuple[str, int]) -> np.ndarray:
    """Return, for each noise model and parameter: covered, sd, mean, and whether it converged."""
    error, seed = case
    rng = np.random.default_rng([seed, len(error)])
    with tempfile.TemporaryDirectory() as folder:
        informed, flat = (small_study(Path(folder), keys) for keys in (MILD_PRIORS, ""))
    theta, pressure = draw_subject(informed.problem(), rng)
    pressure = filtered(flat, theta, rng) if error == FILTERED else pressure + ERRORS[error](rng)
    observed = pressure + rng.normal(0, WHITE_SD, pressure.size)
    options = {"seed": seed, "min_ess": 200, "workers": 1, "runs_dir": None}
    outcome = []
    for noise in ("iid", None):
        result = emuinfer.infer(with_values(flat.problem(), observed), noise=noise, **options)
        pairs = zip(result.posterior.values(), theta, strict=False)
        outcome.append(
            [
                (
                    marginal.lower < truth < marginal.upper,
                    marginal.sd,
                    marginal.mean,
                    result.converged,
                )
                for marginal, truth in pairs
            ]
        )
    return np.array(outcome)


def main() -> None:
    """Fit many synthetic beats for each kind of error, and print the coverage."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("--beats", type=int, default=40, help="for each kind of error")
    beats = parser.parse_args().beats
    kinds = [*ERRORS, FILTERED]
    outcomes = np.array(in_processes(trial, product(kinds, range(beats))))
    groups = dict(zip(kinds, np.split(outcomes, len(kinds)), strict=True))
    rows = []
    for name, group in groups.items():
        covered, sd, mean, converged = np.moveaxis(group, -1, 0)  # each (beat, noise, parameter)
        rows.append(
            [
                name,
                f"{converged[:, 1, 0].sum():.0f} of {len(group)}",
                *(f"{covered[:, noise].mean():.0%}" for noise in (0, 1)),
                f"{covered[:, 1].mean(axis=0).min():.0%}",
                f"{np.median(sd[:, 1] / sd[:, 0]):.2f}",
                f"{np.median(np.abs(mean[:, 1] - mean[:, 0]) / sd[:, 0]):.2f}",
            ]
        )
    header = [
        "Error",
        "Converged",
        "iid covers",
        "The default covers",
        "Its worst parameter",
        "Sd ratio",
        "Mean shift (iid sd)",
    ]
    print_table("Coverage of 95% intervals", header, rows)


if __name__ == "__main__":
    main()
