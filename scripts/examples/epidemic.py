"""Any simulator: fit an SIR epidemic to noisy counts, and check the answer on the full model."""

import numpy as np
from scipy.integrate import odeint

import emuinfer

DAYS = np.arange(60.0)


def infected(theta):
    """Return the number ill on each day, in a town of 10,000."""
    contact, recovery, first_cases = theta

    def rates(state, _):
        susceptible, ill = state
        infections = contact * susceptible * ill / 10_000
        return [-infections, infections - recovery * ill]

    return odeint(rates, [10_000 - first_cases, first_cases], DAYS)[:, 1]


counts = infected([0.45, 0.15, 8]) + np.random.default_rng(1).normal(0, 60, DAYS.size)
parameters = [
    emuinfer.Parameter("contact", 0.05, 2, log=True, unit="1/day"),
    emuinfer.Parameter("recovery", 0.02, 1, log=True, unit="1/day"),
    emuinfer.Parameter("first_cases", 1, 100, prior_mean=10, prior_sd=10),
]
problem = emuinfer.Problem(infected, parameters, counts, times=DAYS, version="sir-1")

result = emuinfer.infer(problem, seed=1, out="results/epidemic")
for name, marginal in result.posterior.items():
    print(f"{name}: {marginal.mean:.3g} ± {marginal.sd:.2g}")
print("Agrees with the full model:", emuinfer.validate(problem).passed)
