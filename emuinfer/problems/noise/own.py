"""A user's own likelihood: a Python function, which the compiled samplers call back."""

import ctypes
import secrets
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from llvmlite.binding import add_symbol
from numba import types

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.noise import OWN
from emuinfer.problems.noise.base import Context, SignalNoise
from emuinfer.problems.signal import Signal

_STEP = 1e-5  # of a difference: in the unit cube, or as a share of the output and its residual
_PENALTY = 10.0  # below the worst of the others, for a value at which an emulator has no likelihood
_NODES, _REACH = 96, 6.0  # of the grid that a replicate is drawn from; it spans sinh(6) = 200 sds
_LIVE: WeakValueDictionary[float, "OwnNoise"] = WeakValueDictionary()  # by their one constant


def log_own(
    constants: Floats,
    fixed: Floats,
    coefficients: Floats,
    point: Floats,
    slopes: Floats,
    point_slopes: Floats,
    scratch: Floats,
    gradient: bool,
) -> float:
    """Leave compiled code, to ask the noise whose token is the one constant."""
    arrays = coefficients.ctypes.data, point.ctypes.data, slopes.ctypes.data
    return _ask(constants[0], *arrays, point_slopes.ctypes.data, gradient)


@ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, *[ctypes.c_size_t] * 5)
def _answer(token: float, *given: int) -> float:
    """No exception can pass through compiled code, so it waits for the next exact call."""
    noise, (*addresses, gradient) = _LIVE[token], given
    try:
        sizes = (noise.count, len(noise.context.space)) * 2
        arrays = (
            np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))
            for size, address in zip(sizes, addresses, strict=True)
        )
        return -np.inf if noise.pending else noise.on_emulator(bool(gradient), *arrays)
    except BaseException as error:
        noise.pending = error
        return -np.inf


# Compiled code finds it by name, since an address could not be cached.
add_symbol("emuinfer_own_likelihood", ctypes.cast(_answer, ctypes.c_void_p).value)
_ask = types.ExternalFunction(
    "emuinfer_own_likelihood", types.float64(types.float64, *[types.uintp] * 5)
)


def _revived(token: float, signal: Signal, context: Context) -> "OwnNoise":
    return _LIVE.get(token) or OwnNoise(signal, context, token)


class OwnNoise(SignalNoise):
    """`signal.log_likelihood(observed, predicted, parameters)` gives each value's term.

    Slopes and replicates take each term to depend on its own value and output alone. The draws are
    exact even if it does not.
    """

    label, compiled, reads_parameters = OWN, staticmethod(log_own), True
    if_dependent = if_wild = ""
    most_replicates = 3  # since each takes a call for every node of a grid
    pending: BaseException | None = None

    def __init__(self, signal: Signal, context: Context, token: float | None = None) -> None:
        super().__init__(signal, context)
        self._token = token or float(secrets.randbits(52))
        self.constants, self.fixed = np.array([self._token]), np.zeros(signal.size)
        _LIVE[self._token] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (self._token, self.signal, self.context)

    def pointwise(self, coefficients: Floats, values: Floats) -> Floats:
        return self._terms(self.signal.values, self.signal.values - coefficients, values)

    def log_constant(self) -> float:
        return 0.0

    def standardise(self, rows: Floats, values: Floats, near: Floats) -> Floats:
        """The curvature is the change of each slope between the output and the observation."""
        way = np.copysign(np.maximum(np.abs(near), 0.1 * np.median(np.abs(near)) + 1e-150), near)
        slopes = self._slopes(near, values)
        curvatures = (self._slopes(near - way, values) - slopes) / way
        return rows * np.sqrt(np.where(curvatures > 0, curvatures, np.square(slopes)))

    def replicate(self, predicted: Floats, values: Floats, rng: np.random.Generator) -> Floats:
        """Draw from each term's density on a grid, which is fine at the output and reaches far."""
        observed, median = self.signal.values, np.median(predicted, axis=0)
        weights = self.standardise(np.ones(observed.size), self.centre(values), observed - median)
        widths = 1 / np.maximum(weights, 0.1 / (np.abs(observed - median).max() + 1e-150))
        whole, pairs = (
            np.array_equal(observed, observed.round()),
            zip(predicted, values, strict=True),
        )
        return np.array([self._draw(*pair, widths, whole, rng) for pair in pairs])

    def evaluate(self, coefficients: Floats, coordinates: Floats) -> tuple[float, Floats, Floats]:
        space, steps = self.context.space, _STEP * np.eye(coordinates.size)
        above, below = ((coordinates + sign * steps).clip(0, 1) for sign in (1, -1))
        rises = [
            self.log_marginal(coefficients, high) - self.log_marginal(coefficients, low)
            for high, low in zip(above, below, strict=True)
        ]
        by_point = np.nan_to_num(rises / (above - below).diagonal(), posinf=0, neginf=0)
        slopes = self._slopes(coefficients, space.from_unit(coordinates))
        return self.log_marginal(coefficients, coordinates), slopes, by_point

    def log_marginal(self, coefficients: Floats, coordinates: Floats) -> float:
        return float(self.pointwise(coefficients, self.context.space.from_unit(coordinates)).sum())

    def on_emulator(
        self, gradient: bool, residual: Floats, point: Floats, slopes: Floats, by_point: Floats
    ) -> float:
        """Stay finite, since an emulator may predict what the simulator never would."""
        try:
            terms = self.pointwise(residual, self.context.space.from_unit(point))
            if gradient:
                _, slopes[:], more = self.evaluate(residual, point)
                by_point += more
        except InputError:
            return -1e12
        possible = terms > -np.inf
        worst = terms.min(initial=0.0, where=possible) - _PENALTY
        return float(terms.sum() if possible.all() else np.where(possible, terms, worst).sum())

    def _slopes(self, residual: Floats, theta: Floats) -> Floats:
        steps = _STEP * np.minimum(np.abs(self.signal.values - residual), np.abs(residual).max())
        steps += 1e-11 * np.abs(self.signal.values) + 1e-150
        with np.errstate(invalid="ignore"):
            rises = self.pointwise(residual + steps, theta) - self.pointwise(
                residual - steps, theta
            )
        return np.nan_to_num(0.5 * rises / steps, posinf=0, neginf=0)

    def _draw(
        self, output: Floats, theta: Floats, widths: Floats, whole: bool, rng: np.random.Generator
    ) -> Floats:
        """Pick a random point in each cell, and then a cell by its mass. Counts stay whole."""
        edges = output + widths * np.sinh(np.linspace(-_REACH, _REACH, _NODES + 1))[:, None]
        edges = np.round(edges) if whole else edges
        nodes = rng.uniform(edges[:-1], edges[1:])
        nodes = np.floor(nodes) if whole else nodes
        with np.errstate(divide="ignore"):
            masses = np.log(np.diff(edges, axis=0)) + self._terms_of_rows(nodes, output, theta)
        return nodes[(masses + rng.gumbel(size=nodes.shape)).argmax(axis=0), np.arange(output.size)]

    def _terms_of_rows(self, rows: Floats, output: Floats, theta: Floats) -> Floats:
        """Most functions take all rows at once, which is a hundred times as fast."""
        try:
            terms = self._terms(rows, np.tile(output, (len(rows), 1)), theta)
            if np.allclose(terms[_NODES // 2], self._terms(rows[_NODES // 2], output, theta)):
                return terms
        except InputError:
            pass
        return np.array([self._terms(row, output, theta) for row in rows])

    def _terms(self, observed: Floats, predicted: Floats, theta: Floats) -> Floats:
        """Call the function, with the values as the user ordered them."""
        if self.pending:
            pending, self.pending = self.pending, None
            raise pending
        signal, function = self.signal, self.signal.log_likelihood
        assert function is not None
        given = signal.as_given(observed), signal.as_given(predicted)
        parameters = dict(zip(self.context.space.names, theta.tolist(), strict=True))
        try:
            with np.errstate(all="ignore"):
                terms = np.asarray(function(*given, parameters), dtype=float)
        except Exception as error:
            raise InputError(
                f"The log_likelihood of '{signal.name}' raised {type(error).__name__}: {error}. It "
                "is given (observed, predicted, parameters), and must return -inf where there is "
                "no likelihood."
            ) from error
        if terms.size != given[0].size or np.any(terms == np.inf):
            raise InputError(
                f"The log_likelihood of '{signal.name}' returned {terms.size} numbers, the largest "
                f"{terms.max(initial=-np.inf):g}. It must return a term below infinity for each of "
                f"the {signal.given_size} values, and not their sum."
            )
        return np.fmax(terms.reshape(given[0].shape)[..., signal.kept], -np.inf)  # as is NaN
