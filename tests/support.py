"""Problems with known answers, and ways to run the command line."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from emuinfer import Parameter, Problem
from emuinfer.assessment import diagnostics
from emuinfer.designs.evaluator import Evaluator
from emuinfer.engine.stages import locate, search, train
from emuinfer.inference.settings import Settings

ROOT = Path(__file__).resolve().parents[1]
KNOWN_NOISE = {"noise_prior_variance": 1.0, "noise_prior_weight": 1e12}


@dataclass
class Target:
    """A posterior, and a map from its draws to independent variables of known distribution."""

    problem: Problem
    transform: object
    distributions: list

    def flaws(self, draws):
        """Test the mean, the variance and the KS distance of each variable, at about 4 sigma."""
        found = []
        variables = self.transform(draws["a"], draws["b"])
        for index, (chains, law) in enumerate(zip(variables, self.distributions, strict=True)):
            squares = (chains - law.mean()) ** 2
            for name, values, expected in (
                ("mean", chains, law.mean()),
                ("var", squares, law.var()),
            ):
                if abs(values.mean() - expected) > 4 * diagnostics.mean_error(values):
                    found.append(f"{name} of variable {index}")
            size = min(diagnostics.bulk_ess(chains), chains.size)
            if stats.kstest(chains.ravel(), law.cdf).statistic > 2.2 / np.sqrt(size):
                found.append(f"KS distance of variable {index}")
        return found


def _target(transform, bounds, distributions):
    """The transform has a constant Jacobian, and serves as the residual."""

    def simulator(theta):
        return [*transform(*theta), 0.0, 0.0]

    parameters = [Parameter(name, *limits) for name, limits in zip("ab", bounds, strict=True)]
    problem = Problem(simulator, parameters, [0.0, 0.0, 1.0, -1.0], **KNOWN_NOISE)
    return Target(problem, transform, distributions)


def scaled_gaussian():
    """Correlation 0.9, and scales 1e5 apart."""
    return _target(
        lambda a, b: ((a - 8e4) / 1e3, ((b - 0.2) / 1e-2 - 0.9 * (a - 8e4) / 1e3) / np.sqrt(0.19)),
        [(1e4, 1e6), (-3, 2.5)],
        [stats.norm(), stats.norm()],
    )


def banana():
    return _target(lambda a, b: (a, b - 0.4 * a**2), [(-7, 7), (-8, 30)], [stats.norm()] * 2)


def mode_on_bound():
    """The unconstrained optimum lies one standard deviation outside the box."""
    return _target(
        lambda a, b: (a + 1, b - a), [(0, 8), (-10, 15)], [stats.truncnorm(1, 9), stats.norm()]
    )


TARGETS = {"gaussian": scaled_gaussian, "banana": banana, "bound": mode_on_bound}
TIMES = np.linspace(0, 4, 40)
DECAY_TRUTH = {"height": 3.0, "rate": 0.9, "level": 0.5}


def decay(theta):
    return theta[0] * np.exp(-theta[1] * TIMES) + theta[2]


def decay_problem(simulator=decay, version="decay", noise=0.2, **prior):
    """A mildly nonlinear fit of three parameters in white noise. `prior` applies to the height."""
    observed = decay(list(DECAY_TRUTH.values())) + np.random.default_rng(5).normal(0, noise, 40)
    parameters = [
        Parameter("height", 0, 10, **prior),
        Parameter("rate", 0.05, 20, log=True),
        Parameter("level", -3, 3),
    ]
    return Problem(simulator, parameters, observed, version=version, times=TIMES, noise="iid")


def assert_same_draws(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name])


def emuinfer_command(*arguments, **options):
    command = [sys.executable, "-m", "emuinfer", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=500, **options)


def trained(problem, **settings):
    """Run the engine up to its chains."""
    return train(locate(search(Evaluator(problem), Settings(**settings))))


def only_quick(cases, *quick):
    """Mark as slow all of a test's cases but these."""
    assert set(quick) <= set(cases)
    return [own if own in quick else pytest.param(own, marks=pytest.mark.slow) for own in cases]
