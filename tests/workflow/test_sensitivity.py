import numpy as np
import pytest

import emuinfer
from emuinfer import Parameter, Problem, Study


def ishigami(theta):
    return np.full(5, np.sin(theta[0]) * (1 + 0.1 * theta[2] ** 4) + 7 * np.sin(theta[1]) ** 2)


@pytest.mark.parametrize(("method", "samples"), [("emulator", 8192), ("exact", 4096)])
def test_the_ishigami_function(method, samples):
    problem = Problem(ishigami, [Parameter(name, -np.pi, np.pi) for name in "xyz"], np.arange(5.0))
    result = emuinfer.sensitivity(problem, method=method, samples=samples)
    first, second, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance, column = first + second + joint, result.quantities.index("mean")
    for kind, parts in (
        ("first_order", [first, second, 0]),
        ("total", [first + joint, second, joint]),
    ):
        expected = np.array(parts) / variance
        np.testing.assert_allclose(getattr(result.indices, kind)[:, column], expected, atol=0.015)
        lower, upper = getattr(result.indices, f"{kind}_interval")[:, column].T
        assert np.all((lower < expected) & (expected < upper) & (upper - lower < 0.1))
    assert "whole box" in result.scope


def test_the_region_leaves_out_failures_and_confounding_is_named():
    def simulator(theta):
        return (
            (theta[0] + theta[1]) * np.ones(6) + theta[2] * np.arange(6)
            if theta[2] < 0.6
            else np.nan
        )

    observed = 1 + 0.2 * np.arange(6) + 0.01 * (-1) ** np.arange(6)
    result = emuinfer.sensitivity(
        Problem(simulator, [Parameter(name, 0, 1) for name in "abc"], observed)
    )
    assert 0.45 < result.region["c"][1] <= 0.6
    assert result.region["a"] == result.region["b"] == [0, 1]
    assert "of the box" in result.scope
    assert any("cannot separate a from b" in finding for finding in result.identifiability.findings)


@pytest.mark.slow
def test_the_emulators_indices_are_the_solvers_own_for_the_control_mouse(shared):
    study = Study.load(shared / "data/mice/control.toml")
    emulated, solved = (
        emuinfer.sensitivity(study, method=m, samples=512) for m in ("emulator", "exact")
    )
    assert emulated.region == solved.region
    np.testing.assert_allclose(emulated.indices.total, solved.indices.total, atol=0.05)
    np.testing.assert_allclose(emulated.indices.first_order, solved.indices.first_order, atol=0.05)
