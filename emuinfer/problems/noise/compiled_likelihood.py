"""Call the noise models' log-likelihoods from compiled code.

Every model's log-likelihood has the signature `LogLikelihood`, and is compiled by itself when it is
first wanted. Kernels call it through its address. So the samplers are compiled once for all
models, and a job compiles only the models that it uses. base.py explains the terms.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from emuinfer.core.arrays import Array, Floats
from emuinfer.machinery.compiler.jit import brief_kernel, compile_to_address, inner, kernel

# An emulator may predict an output below zero where the simulator does not. So on an emulator, the
# logarithm of (output / observation) follows its tangent below this ratio. The solver corrects the
# chain, so the choice affects only speed.
MIN_EMULATED_RATIO = 1e-3

MAX_CONSTANTS = 8  # for each term
SCRATCH_ROWS = 3

# A function that returns one signal's log-likelihood, up to a constant. Its arguments are:
#
#   constants             `SignalNoise.constants`
#   fixed                 `SignalNoise.fixed`, with one number for each coefficient
#   coefficients          those of the residual
#   hyper                 the hyperparameters, in the unit cube
#   coefficient_gradient  is set to the gradient in the coefficients
#   hyper_gradient        has the gradient in the hyperparameters added to it
#   scratch               working memory, of SCRATCH_ROWS rows with a column for each coefficient
#   with_gradient         whether the gradients are wanted; if not, they may hold anything after it
LogLikelihood = Callable[[Floats, Floats, Floats, Floats, Floats, Floats, Floats, bool], float]
_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
_SIGNATURE = types.float64(
    _VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR, _MATRIX, types.boolean
)
_FUNCTION_AT_ADDRESS: dict[int, LogLikelihood] = {}


@cache
def address_of(function: LogLikelihood) -> int:
    """Compile a log-likelihood, once, and return its address."""
    address = compile_to_address(function, _SIGNATURE)
    _FUNCTION_AT_ADDRESS[address] = function
    return address


class Likelihood(NamedTuple):
    """The likelihood of all signals, in arrays that a kernel can take. Each signal has a term.

    Attributes:
        addresses: The address of each term's compiled function.
        starts: Term k has the coefficients from starts[k] up to starts[k + 1].
        hyper_ranges: Where in a position each term's hyperparameters begin and end, as (terms, 2).
        constants: Each term's constants, padded to (terms, MAX_CONSTANTS).
        fixed: The terms' fixed numbers, joined like their coefficients.
    """

    addresses: Array
    starts: Array
    hyper_ranges: Array
    constants: Floats
    fixed: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the functions in place of their addresses, which hold in one process only."""
        functions = [_FUNCTION_AT_ADDRESS[address] for address in self.addresses.tolist()]
        arguments = functions, self.starts, self.hyper_ranges, self.constants, self.fixed
        return compile_likelihood, arguments


def compile_likelihood(
    functions: list[LogLikelihood],
    starts: Array,
    hyper_ranges: Array,
    constants: Floats,
    fixed: Floats,
) -> Likelihood:
    """Compile the terms' functions, and return a `Likelihood` of their addresses."""
    addresses = np.array([address_of(function) for function in functions])
    return Likelihood(addresses, starts, hyper_ranges, constants, fixed)


@intrinsic
def _call_at_address(_: Any, address: Any, arguments: Any) -> Any:
    """Within a kernel, call the `LogLikelihood` at an address with a tuple of arguments."""

    def generate(context: Any, builder: Any, _: Any, operands: Any) -> Any:
        llvm_address, llvm_tuple = operands
        argument_types = [context.get_value_type(numba_type) for numba_type in _SIGNATURE.args]
        pointer_type = ir.FunctionType(ir.DoubleType(), argument_types).as_pointer()
        function = builder.inttoptr(llvm_address, pointer_type)
        unpacked = [builder.extract_value(llvm_tuple, i) for i in range(len(argument_types))]
        return builder.call(function, unpacked)

    return types.float64(types.int64, types.Tuple(_SIGNATURE.args)), generate


@inner
def log_likelihood_with_gradient(
    likelihood: Likelihood,
    coefficients: Floats,
    position: Floats,
    coefficient_gradient: Floats,
    position_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Return the log-likelihood of all signals, and set its two gradients if they are wanted.

    `position` holds the parameters in the unit cube, and then every term's hyperparameters. The
    other arguments are as for a `LogLikelihood`, but joined over all terms.
    """
    total = 0.0
    for i in range(position.size):
        position_gradient[i] = 0.0
    for k in range(likelihood.addresses.size):
        coefficient_slice = slice(likelihood.starts[k], likelihood.starts[k + 1])
        hyper_slice = slice(likelihood.hyper_ranges[k, 0], likelihood.hyper_ranges[k, 1])
        arguments = (
            likelihood.constants[k],
            likelihood.fixed[coefficient_slice],
            coefficients[coefficient_slice],
            position[hyper_slice],
            coefficient_gradient[coefficient_slice],
            position_gradient[hyper_slice],
            scratch,
            with_gradient,
        )
        total += _call_at_address(likelihood.addresses[k], arguments)
    return total


@brief_kernel
def evaluate_term(
    address: int, constants: Floats, fixed: Floats, coefficients: Floats, hyper: Floats
) -> tuple[float, Floats, Floats]:
    """Return one term, its gradient in the coefficients, and that in the hyperparameters."""
    coefficient_gradient = np.empty(coefficients.size)
    hyper_gradient = np.zeros(hyper.size)
    scratch = np.empty((SCRATCH_ROWS, coefficients.size))
    with_gradient = address > 0  # always true; numba would give a literal True another type
    arguments = (
        constants,
        fixed,
        coefficients,
        hyper,
        coefficient_gradient,
        hyper_gradient,
        scratch,
        with_gradient,
    )
    return _call_at_address(address, arguments), coefficient_gradient, hyper_gradient


@kernel
def evaluate_rows(
    address: int, constants: Floats, fixed: Floats, coefficients: Floats, hypers: Floats
) -> Floats:
    """Return one term at each row of hyperparameters."""
    log_likelihoods = np.empty(hypers.shape[0])
    for i in range(log_likelihoods.size):
        log_likelihoods[i] = evaluate_term(address, constants, fixed, coefficients, hypers[i])[0]
    return log_likelihoods


@kernel
def metropolis_on_hyper(
    address: int,
    constants: Floats,
    fixed: Floats,
    coefficients: Floats,
    hyper: Floats,
    jumps: Floats,
    log_uniforms: Floats,
) -> None:
    """Move one term's hyperparameters in place, by a Metropolis step for each row of `jumps`.

    A proposal is reflected into the unit cube, which keeps it symmetric. `log_uniforms` has the
    logarithm of a uniform number for each step, which decides its acceptance.
    """
    current = evaluate_term(address, constants, fixed, coefficients, hyper)[0]
    proposal = np.empty(hyper.size)
    for step in range(jumps.shape[0]):
        for i in range(hyper.size):
            proposal[i] = abs((hyper[i] + jumps[step, i] + 1.0) % 2.0 - 1.0)
        proposed = evaluate_term(address, constants, fixed, coefficients, proposal)[0]
        if log_uniforms[step] < proposed - current:
            current = proposed
            for i in range(hyper.size):
                hyper[i] = proposal[i]


@inner
def continued_log(ratio: float, min_ratio: float) -> tuple[float, float]:
    """Return the logarithm of a ratio and its derivative, along the tangent below `min_ratio`.

    With a `min_ratio` of 0 it is the exact logarithm, which is −∞ where the ratio is not positive.
    """
    if ratio > min_ratio:
        return np.log(ratio), 1.0 / ratio
    if min_ratio > 0.0:
        return np.log(min_ratio) + ratio / min_ratio - 1.0, 1.0 / min_ratio
    return -np.inf, 0.0
