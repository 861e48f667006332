"""Make the neural network that comes with a human preset, in emuinfer/study/people.

People are drawn over age, height and heart rate, and their parameters from widened priors. Their
runs are kept under --out. The last of them are held out, and the error on those is printed.

Run it again after any change to the solver, to an anatomy or to a derived quantity.
"""

import math
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
from scipy import stats

from emuinfer import Study
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.problems.space import ParameterSpace
from emuinfer.study.interpretation.predictions import WholeNetwork, predict
from emuinfer.study.keys.schema import MeasurementTable
from emuinfer.study.observations.measurements import place_measurement
from emuinfer.study.people import waves
from emuinfer.study.people.norms import HUMANS, PULMONARY, SYSTEMIC
from scripts.common import in_processes, parser_for, print_table

DRAWS_PER_PERSON = 25
WIDENING = 1.2  # of the priors
AGES, HEIGHTS = (18, 100), (145, 205)
# Independent priors give many a pressure that nobody has. In mmHg:
MEAN_PRESSURES = {SYSTEMIC: (25, 170), PULMONARY: (5, 100)}
HIGHEST_PRESSURES = {SYSTEMIC: 300, PULMONARY: 180}
POINTS = 256  # in a beat, from which its harmonics are taken
SIGNED = ("augmentation_pressure", "augmentation_index")  # the others are learnt as logarithms
# These depend on a study's own site, or on the person's weight.
NOT_LEARNT = ("systolic_pressure", "diastolic_pressure", "mean_pressure", "cardiac_index")
HELD_OUT = 2000
HEART_RATES = (35, 160)  # a minute


def random_study(preset: str, rng: np.random.Generator) -> Study:
    """Return a person of any age, height and heart rate, whose vessels' lengths vary too."""
    log_rate = np.log(HEART_RATES) @ rng.dirichlet([1.5, 1.5])
    text = f"""
        network.preset = "{preset}"
        network.age = {rng.uniform(*AGES)}
        network.height = {rng.uniform(*HEIGHTS)}
        inflow.heart_rate = {math.exp(log_rate)}
        [parameters.length]
        scales = "length"
        bounds = [0.5, 2]
        prior = "log-normal"
        prior_mean = 0
        prior_sd = 0.05
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.toml")
        path.write_text(text)
        return Study.load(path)


def runs_of_one_person(job: tuple[str, int]) -> dict[str, np.ndarray]:
    """Solve some draws of a random person. Return the inputs, harmonics and quantities of each."""
    preset, seed = job
    rng = np.random.default_rng(seed)
    study = random_study(preset, rng)
    model, person, network = (
        study.catalogue["person"],
        study.inputs.person,
        study.inputs.model.network,
    )
    period, space = model.flow_model.period, ParameterSpace(model.free)
    beat = Waveform(np.arange(POINTS) * period / POINTS, np.zeros(POINTS), period)
    sensors = [
        place_measurement(
            name, MeasurementTable(quantity="pressure", vessel=name, sd=1), network, beat
        )
        for name in network.landmarks
    ]
    whole = WholeNetwork(model, network.inlet, sensors, None, study.inputs.outcomes, person)
    least, most = MEAN_PRESSURES[preset]

    thetas, inputs, outputs = [], [], []
    normals = rng.standard_normal((20 * DRAWS_PER_PERSON, len(space)))
    for theta in space.from_prior(stats.norm.cdf(WIDENING * normals)):
        configuration = model.configure(model.values(theta))
        row = waves.inputs_of(person, configuration.inlets[0], configuration)
        named = dict(zip(waves.INPUTS, np.exp(row), strict=True))
        resistance = named["proximal_resistance"] + named["distal_resistance"]
        if (
            not least
            < named["outlet_pressure"] + resistance * named["stroke_volume"] / period
            < most
        ):
            continue
        output, _ = whole.solve(theta)
        pressures = whole.split(output).measured
        if pressures.min() > 0 and pressures.max() < HIGHEST_PRESSURES[preset]:
            thetas.append(theta)
            inputs.append(row)
            outputs.append(output)
        if len(thetas) == DRAWS_PER_PERSON:
            break
    pressures = np.array([whole.split(output).measured.reshape(-1, POINTS) for output in outputs])
    harmonics = np.fft.rfft(pressures, norm="forward")[..., : waves.HARMONICS + 1]
    derived = predict(whole, np.array(thetas), outputs, 0).derived
    names = [name for name in derived if name not in NOT_LEARNT]
    return {
        "inputs": np.array(inputs),
        "harmonics": harmonics.astype(np.complex64),
        "values": np.column_stack([derived[name] for name in names]),
        "quantities": np.array(names),
        "landmarks": np.array(list(network.landmarks)),
    }


def make_runs(preset: str, count: int, path: Path) -> dict[str, np.ndarray]:
    """Return about so many runs, which are made unless the file has them."""
    if not path.exists():
        jobs = [(preset, seed) for seed in range(count // DRAWS_PER_PERSON)]
        people = in_processes(runs_of_one_person, jobs)
        rows = ("inputs", "harmonics", "values")
        joined = {key: np.concatenate([person[key] for person in people]) for key in rows}
        np.savez(path, **(people[0] | joined))
    return dict(np.load(path))


def main() -> None:
    """Make the runs of a preset, fit its network, and put that in the package."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("preset", choices=HUMANS)
    parser.add_argument("--runs", type=int, default=60_000)
    parser.add_argument("--steps", type=int, default=30_000)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    runs = make_runs(arguments.preset, arguments.runs, arguments.out / f"{arguments.preset}.npz")

    from scripts.presets.fitting import fit_network  # loads torch

    weights = fit_network(
        runs["inputs"][:-HELD_OUT],
        runs["harmonics"][:-HELD_OUT],
        runs["values"][:-HELD_OUT],
        ~np.isin(runs["quantities"], SIGNED),
        arguments.steps,
    )
    names = {key: runs[key] for key in ("landmarks", "quantities")}
    np.savez_compressed(
        str(files(waves.__package__) / f"{arguments.preset}.npz"), **weights, **names
    )
    print_errors(arguments.preset, runs)


def print_errors(preset: str, runs: dict[str, np.ndarray]) -> None:
    """Print the error on the held-out runs, in per cent of a wave's sd or of a quantity's."""
    network = waves.PresetNetwork.of(preset)
    predicted, errors = network.predict(runs["inputs"][-HELD_OUT:], network.landmarks), {}
    for name, true in zip(
        network.landmarks, runs["harmonics"][-HELD_OUT:].swapaxes(0, 1), strict=True
    ):
        errors[name] = np.linalg.norm(predicted[name] - true, axis=1) / np.linalg.norm(
            true[:, 1:], axis=1
        )
    for name, true in zip(network.quantities, runs["values"][-HELD_OUT:].T, strict=True):
        errors[name] = np.abs(predicted[name] - true) / true.std()
    rows = [[name, *np.percentile(100 * row, [50, 95]).round(2)] for name, row in errors.items()]
    print_table("Errors in per cent of the sd", ["", "Median", "95th percentile"], rows)


if __name__ == "__main__":
    main()
