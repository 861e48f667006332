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
        flaws = []
        variables = self.transform(draws["a"], draws["b"])
        for index, (chains, distribution) in enumerate(
            zip(variables, self.distributions, strict=True)
        ):
            squares = (chains - distribution.mean()) ** 2
            for name, values, expected in (
                ("mean", chains, distribution.mean()),
                ("var", squares, distribution.var()),
            ):
                if abs(values.mean() - expected) > 4 * diagnostics.mcse_mean(values):
                    flaws.append(f"{name} of variable {index}")
            size = min(diagnostics.bulk_ess(chains), chains.size)
            if stats.kstest(chains.ravel(), distribution.cdf).statistic > 2.2 / np.sqrt(size):
                flaws.append(f"KS distance of variable {index}")
        return flaws


def _target(transform, bounds, distributions):
    """Build a target whose residuals are the transform, which must have a constant Jacobian."""

    def simulator(theta):
        return [*transform(*theta), 0.0, 0.0]

    parameters = [Parameter(name, *limits) for name, limits in zip("ab", bounds, strict=True)]
    problem = Problem(simulator, parameters, [0.0, 0.0, 1.0, -1.0], **KNOWN_NOISE)
    return Target(problem, transform, distributions)


def scaled_gaussian():
    """Return a Gaussian with correlation 0.9, and scales 1e5 apart."""
    return _target(
        lambda a, b: ((a - 8e4) / 1e3, ((b - 0.2) / 1e-2 - 0.9 * (a - 8e4) / 1e3) / np.sqrt(0.19)),
        [(1e4, 1e6), (-3, 2.5)],
        [stats.norm(), stats.norm()],
    )


def banana():
    """Return a Gaussian that is bent along a parabola."""
    return _target(lambda a, b: (a, b - 0.4 * a**2), [(-7, 7), (-8, 30)], [stats.norm()] * 2)


def mode_on_bound():
    """Return a Gaussian whose mode lies one standard deviation outside the box."""
    return _target(
        lambda a, b: (a + 1, b - a), [(0, 8), (-10, 15)], [stats.truncnorm(1, 9), stats.norm()]
    )


TARGETS = {"gaussian": scaled_gaussian, "banana": banana, "bound": mode_on_bound}
TIMES = np.linspace(0, 4, 40)
DECAY_TRUTH = {"height": 3.0, "rate": 0.9, "level": 0.5}


# The runs in tests/formats are filed under a hash of this function, so even a docstring would
# orphan them.
def decay(theta):
    return theta[0] * np.exp(-theta[1] * TIMES) + theta[2]


def decay_problem(simulator=decay, version="decay", noise=0.2, **prior):
    """Return a mildly nonlinear fit in white noise. `prior` applies to the height."""
    observed = decay(list(DECAY_TRUTH.values())) + np.random.default_rng(5).normal(0, noise, 40)
    parameters = [
        Parameter("height", 0, 10, **prior),
        Parameter("rate", 0.05, 20, log=True),
        Parameter("level", -3, 3),
    ]
    return Problem(simulator, parameters, observed, version=version, times=TIMES, noise="iid")


def assert_same_draws(first, second):
    """Assert that two dictionaries hold the same arrays under the same names."""
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name])


def emuinfer_command(*arguments, **options):
    """Run the command line in a new process, and capture what it prints."""
    command = [sys.executable, "-m", "emuinfer", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=500, **options)


def finding_codes(result):
    """Return the codes of a result's findings, as a set."""
    return {finding.code for finding in result.findings}


def lines_labelled(axes, label):
    """Return the (x, y) rows of each line of a panel that has this label in the legend."""
    return [line.get_xydata() for line in axes.lines if line.get_label() == label]


def trained(problem, **settings):
    """Run the engine up to its chains."""
    return train(locate(search(Evaluator(problem), Settings(**settings))))


def only_quick(cases, *quick):
    """Mark as slow all of a test's cases but these."""
    assert set(quick) <= set(cases)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]
