"""All that the size of a problem and a cap on its solves decide, in one table.

For d parameters, of which more than `MANY_PARAMETERS` count as many:

| | No cap | Under a cap | Many parameters, in either case |
|---|---|---|---|
| The design over the box | 128 runs or more | 2 d + 8 runs | has no emulator |
| Starts are made until a new optimum has the chance | 0.1, or 0.25 if tame | 0.25 | or just two |
| Starts side by side from the global emulator | 4 | 1, and it learns from each | |
| Narrow optima are sought | unless the simulator is smooth | no | no |
| Steps of a local optimisation | 200 | 200 | 10 |
| The gain that is worth a step | 0.01 d | 0.1 d | |
| The first training batch | 16 d runs | about d² runs | |
| A later batch, as a share of those before | 0.4 | 0.5 | has typical draws only |
| The share of a batch that tests | half | all | |
| The most runs of a local emulator | 200 d | 200 d | 3,600 at most |
| The same, if it adds to a coarse model | 40 d | 40 d | |
| The local emulator's kernel | RBF | RBF | Matérn |

Without a cap, a solve takes less time than a fit, so batches are large and fits are few. Under one,
emulators do all the work that they can. Among many parameters no design covers the box, a fit can
go on adjusting to a misfit for ever, and a smooth kernel swings between the sparse runs of a tail.
The numbers are judgements: more effort misses fewer optima, and costs more solves.
"""

import math
from dataclasses import dataclass

from emuinfer.designs.plans import default_size
from emuinfer.emulation.gaussian_process import MANY_PARAMETERS
from emuinfer.problems.problem import Problem

STARTS_AT_ONCE = 4  # local optimisations that share their rounds, where solves are not scarce


@dataclass(frozen=True)
class Effort:
    """How freely the search and the training spend solves.

    Attributes:
        covers_box: Whether a design can cover the box, so that a search can rule out other modes.
        design_size: The number of runs in the design over the whole box.
        min_starts: The least number of local optimisations.
        unseen_probability: The search stops when the chance that one more start finds a new
            optimum has fallen to this.
        guide_learns: Whether the global emulator is fitted again after each local optimisation.
        seeks_narrow_optima: Whether to look for optima that are narrower than the design.
        max_steps: The most steps of a local optimisation that measure a new Jacobian.
        min_gain: The predicted gain in log density that is worth another such step.
        solves_per_start: The solves after which a local optimisation is abandoned, if it is still
            far below the best optimum.
        first_batch: The number of runs in the first training batch round a peak.
        min_batch: The least number of runs in a later batch.
        batch_growth: The size of a later batch, as a share of the training runs before it.
        test_share: The share of a batch that tests an emulator. The rest is solved only if that
            proves too poor.
        max_runs: The most runs of one emulator. Beyond them a mixture costs fewer solves or, among
            many parameters, a fit takes longer than the solves that it saves.
        max_runs_with_coarse: The same if it adds to a coarse model. One that needs more is no help.
        local_kernel: The kernel of the local emulators.
    """

    covers_box: bool
    design_size: int
    min_starts: int
    unseen_probability: float
    guide_learns: bool
    seeks_narrow_optima: bool
    max_steps: int
    min_gain: float
    solves_per_start: float
    first_batch: int
    min_batch: int
    batch_growth: float
    test_share: float
    max_runs: int
    max_runs_with_coarse: int
    local_kernel: str

    @classmethod
    def of(cls, problem: Problem, is_capped: bool) -> "Effort":
        """Look a problem up in the table."""
        count = len(problem.space)
        are_few = count <= MANY_PARAMETERS
        # Firm priors on every parameter leave a smooth simulator little room for another optimum.
        is_tame = problem.simulator.is_smooth and problem.space.design_follows_prior.all()
        min_batch = max(8 if is_capped else 24, count)
        if is_capped:
            first_batch = min(max(count**2, 2 * min_batch), 3 * min_batch)
        else:
            first_batch = 16 * max(count, 2)
        return cls(
            covers_box=are_few,
            design_size=2 * count + 8 if is_capped else default_size(count),
            min_starts=1 if are_few else 2,
            unseen_probability=0.25 if is_capped or is_tame else 0.1,
            guide_learns=is_capped,
            seeks_narrow_optima=are_few and not (is_capped or problem.simulator.is_smooth),
            max_steps=200 if are_few else 10,
            min_gain=(0.1 if is_capped else 0.01) * count,
            solves_per_start=4 * (count + 1) if is_capped else math.inf,
            first_batch=first_batch,
            min_batch=min_batch,
            batch_growth=0.5 if is_capped else 0.4,
            test_share=1.0 if is_capped else 0.5,
            max_runs=min(200 * max(count, 2), 3600),
            max_runs_with_coarse=40 * max(count, 2),
            local_kernel="rbf" if are_few else "matern52",
        )
