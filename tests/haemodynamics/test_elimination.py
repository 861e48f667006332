"""The planned elimination of the joints' equations."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from emuinfer.haemodynamics.elimination import plan_elimination


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(2, 30), st.integers(0, 12))
def test_the_planned_elimination_solves_any_network_as_lapack_does(seed, joints, loops):
    rng = np.random.default_rng(seed)
    ends = [(int(rng.integers(k)), k) for k in range(1, joints)]
    ends += rng.integers(joints, size=(loops, 2)).tolist()
    plan = plan_elimination(*zip(*ends, strict=True))
    system, dense = np.zeros(plan.size), np.zeros((joints, joints + 1))
    for (near, far), indices in zip(ends, plan.span_terms, strict=True):
        terms = rng.uniform(0.5, 1, 6) * [3, -1, 1, -1, 3, 1]
        np.add.at(system, indices, terms)
        np.add.at(dense, (np.repeat([near, far], 3), [near, far, joints] * 2), terms)
    for target, factor, source, pivot in plan.updates:
        system[target] -= system[factor] * system[source] / system[pivot]
    expected = np.linalg.solve(dense[:, :-1], dense[:, -1])
    np.testing.assert_allclose(system[plan.rhs_start :][:joints] / system[:joints], expected)
