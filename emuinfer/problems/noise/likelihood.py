# ruff: noqa: F401, I001  # FORWARD
from emuinfer.problems.noise.compiled_likelihood import SCRATCH_ROWS  # FORWARD
from emuinfer.problems.noise.compiled_likelihood import Likelihood  # FORWARD
from emuinfer.problems.noise.compiled_likelihood import likelihood_with_slopes  # FORWARD
