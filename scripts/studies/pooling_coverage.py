"""How often the population's 95% intervals hold the truth, and what pooling costs."""

import numpy as np

from emuinfer import Parameter
from emuinfer.assessment.pooling import OwnPrior, Subject, pool
from scripts.common import in_processes, parser_for, print_table, timed

MEAN, SLOPE, SD = 1.0, 0.5, 0.8
PARAMETER = Parameter("x", -20, 20, prior_mean=0.0, prior_sd=3.0)


def cohort(seed: int, size: int) -> tuple:
    """Each subject is measured once, with its own error, and fitted under a normal prior."""
    rng = np.random.default_rng(seed)
    covariate, errors = rng.standard_normal(size), rng.uniform(0.2, 0.8, size)
    observed = rng.normal(MEAN + SLOPE * (covariate - covariate.mean()), np.hypot(SD, errors))
    precisions = errors**-2 + 3.0**-2
    draws = rng.normal(observed / errors**2 / precisions, precisions**-0.5, (800, size)).T
    subjects = {
        str(k): Subject(own, OwnPrior.of(PARAMETER, own), 800) for k, own in enumerate(draws)
    }
    return subjects, {"z": covariate}, {}, seed


def covered(seed: int) -> list[bool]:
    whole = pool(*cohort(seed, 20))[0]
    pairs = (whole.mean, MEAN), (whole.slopes["z"], SLOPE), (whole.sd, SD)
    return [own.lower < truth < own.upper for own, truth in pairs]


def main() -> None:
    parser_for(__doc__, mice=False).parse_args()
    shares = np.mean(in_processes(covered, range(100)), axis=0)
    print_table("100 cohorts of 20", ["Mean", "Slope", "Sd"], [[f"{own:.0%}" for own in shares]])
    rows = [[size, f"{timed(pool, *cohort(0, size))[0]:.1f}"] for size in (10, 100, 1000)]
    print_table("Pooling one parameter", ["Subjects", "Seconds"], rows)


if __name__ == "__main__":
    main()
