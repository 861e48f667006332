"""Compiled likelihoods. Kernels call each by its address, and so need to know none of them."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from emuinfer.core.arrays import Array, Floats
from emuinfer.machinery.compiled import brief_kernel, compile_to_address, inner, kernel

# The ratio of an emulated output to its value, below which the logarithm follows its tangent. An
# emulator may predict below zero where the simulator does not.
LEAST_EMULATED = 1e-3

CONSTANTS = 8  # at most, for each term
SCRATCH_ROWS = 3

# f(constants, fixed, coefficients, coordinates, slopes, coordinate_slopes, scratch, gradient)
# returns a log-likelihood. If asked for the gradient, it sets `slopes` to that by the coefficients,
# and adds that by the coordinates to `coordinate_slopes`.
LogLikelihood = Callable[[Floats, Floats, Floats, Floats, Floats, Floats, Floats, bool], float]
_SIGNATURE = types.float64(*[types.float64[::1]] * 6, types.float64[:, ::1], types.boolean)
_FUNCTIONS: dict[int, LogLikelihood] = {}  # by address


@cache
def address_of(function: LogLikelihood) -> int:
    """Compile a log-likelihood when it is first wanted."""
    address = compile_to_address(function, _SIGNATURE)
    _FUNCTIONS[address] = function
    return address


class Likelihood(NamedTuple):
    """A term for each signal. Term k has the coefficients from starts[k] up to starts[k + 1]."""

    addresses: Array
    starts: Array
    coordinates: Array  # (terms, 2): where in a position those of each term begin and end
    constants: Floats  # (terms, CONSTANTS)
    fixed: Floats  # one for each coefficient

    def __reduce__(self) -> tuple[Any, ...]:
        """An address holds in one process only, so the functions travel in its place."""
        return link, ([_FUNCTIONS[address] for address in self.addresses.tolist()], *self[1:])


def link(functions: list[LogLikelihood], *rest: Array) -> Likelihood:
    """Return the likelihood of these functions; the `rest` are its other fields."""
    return Likelihood(np.array([address_of(function) for function in functions]), *rest)


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in _SIGNATURE.args]
        function = builder.inttoptr(values[0], ir.FunctionType(ir.DoubleType(), kinds).as_pointer())
        return builder.call(function, [builder.extract_value(values[1], i) for i in range(8)])

    return types.float64(types.int64, types.Tuple(_SIGNATURE.args)), generate


@inner
def likelihood_with_slopes(
    likelihood: Likelihood,
    coefficients: Floats,
    position: Floats,
    slopes: Floats,
    position_slopes: Floats,
    scratch: Floats,
    gradient: bool,
) -> float:
    """Sum the terms, and set their slopes if the `gradient` is wanted."""
    total = 0.0
    for i in range(position.size):
        position_slopes[i] = 0.0
    for k in range(likelihood.addresses.size):
        own = slice(likelihood.starts[k], likelihood.starts[k + 1])
        its = slice(likelihood.coordinates[k, 0], likelihood.coordinates[k, 1])
        given = likelihood.constants[k], likelihood.fixed[own], coefficients[own], position[its]
        room = slopes[own], position_slopes[its], scratch
        total += _call(likelihood.addresses[k], (*given, *room, gradient))
    return total


@brief_kernel
def evaluate_term(
    address: int, constants: Floats, fixed: Floats, coefficients: Floats, coordinates: Floats
) -> tuple[float, Floats, Floats]:
    """Return one term, with its slopes by the coefficients and by the coordinates."""
    slopes, coordinate_slopes = np.empty(coefficients.size), np.zeros(coordinates.size)
    room = slopes, coordinate_slopes, np.empty((SCRATCH_ROWS, coefficients.size))
    value = _call(address, (constants, fixed, coefficients, coordinates, *room, address > 0))
    return value, slopes, coordinate_slopes


@kernel
def evaluate_rows(
    address: int, constants: Floats, fixed: Floats, coefficients: Floats, hypers: Floats
) -> Floats:
    """Return one term at each row of hyperparameters."""
    values = np.empty(hypers.shape[0])
    for row in range(values.size):
        values[row] = evaluate_term(address, constants, fixed, coefficients, hypers[row])[0]
    return values


@kernel
def walk_hyper(
    address: int,
    constants: Floats,
    fixed: Floats,
    coefficients: Floats,
    hyper: Floats,
    jumps: Floats,
    log_uniforms: Floats,
) -> None:
    """Take a Metropolis step in one term's hyperparameters for each row of jumps."""
    current = evaluate_term(address, constants, fixed, coefficients, hyper)[0]
    trial = np.empty(hyper.size)
    for step in range(jumps.shape[0]):
        for i in range(hyper.size):
            trial[i] = abs((hyper[i] + jumps[step, i] + 1.0) % 2.0 - 1.0)  # reflected into [0, 1]
        value = evaluate_term(address, constants, fixed, coefficients, trial)[0]
        if log_uniforms[step] < value - current:
            current = value
            for i in range(hyper.size):
                hyper[i] = trial[i]


@inner
def continued_log(value: float, least: float) -> tuple[float, float]:
    """Return a logarithm and its slope. Below `least`, if that is positive, follow its tangent."""
    if value > least:
        return np.log(value), 1.0 / value
    if least > 0.0:
        return np.log(least) + value / least - 1.0, 1.0 / least
    return -np.inf, 0.0
