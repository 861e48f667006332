"""A likelihood that the user gives as a Python function.

    log L = Σᵢ ℓᵢ,    ℓ = signal.log_likelihood(observed, predicted, parameters).

The function returns a normalised term ℓᵢ for each value. It is given all the parameters by name, so
any unknown of the noise is an ordinary `Parameter`, with the prior of that. This model therefore
has no hyperparameters or priors of its own.

Gradients are taken by finite differences, and replicates are drawn on a grid. Both take each term
to depend on its own value and output alone. The posterior draws are exact even if it does not.

Compiled samplers reach the function through a callback, as `CalledFromKernel` describes.
"""

from collections.abc import Sequence

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.compiler.callbacks import CalledFromKernel, array_at
from emuinfer.machinery.compiler.python_calls import call_python
from emuinfer.problems.noise import USER_DEFINED
from emuinfer.problems.noise.base import Context, SignalNoise
from emuinfer.problems.signal import Signal

# The step of a central difference, which is most accurate near this size. It is a length in the
# unit cube, or a share of the output or of the largest residual, whichever is smaller.
_DIFFERENCE_STEP = 1e-5
_MIN_RELATIVE_STEP = 1e-11  # as a share of the observation, so that rounding does not lose the step

# An emulator may predict what the simulator never would, so its likelihood must stay finite. An
# impossible term counts this much less than the worst of the others, and a call that raises has
# this log-likelihood. The solver corrects the chain, so the choices affect only speed.
_IMPOSSIBLE_TERM_PENALTY = 10.0
_LOG_LIKELIHOOD_AFTER_ERROR = -1e12

# A replicate is drawn on a grid of this many cells, which are even in asinh of the distance from
# the output, up to sinh(6) = 200 sds. More cells would be more accurate, and each costs a call.
_GRID_CELLS = 96
_GRID_ASINH_RANGE = 6.0
# Two guards against a vanishing curvature, both judgements. The secant that measures it is at least
# this share of the median residual. And one over the noise's sd is at least this share of one over
# the largest residual.
_MIN_SECANT_SHARE = 0.1
_MIN_INVERSE_SD_SHARE = 0.1


def log_user_defined(
    constants: Floats,
    fixed: Floats,
    coefficients: Floats,
    point: Floats,
    coefficient_gradient: Floats,
    point_gradient: Floats,
    scratch: Floats,
    with_gradient: bool,
) -> float:
    """Call back into Python, for the noise whose token is the one constant. See `LogLikelihood`."""
    return call_python(
        constants[0],
        coefficients.ctypes.data,
        point.ctypes.data,
        coefficient_gradient.ctypes.data,
        point_gradient.ctypes.data,
        with_gradient,
    )


class UserDefinedNoise(SignalNoise, CalledFromKernel):
    """The noise of a signal that has a `log_likelihood`.

    Its coefficients are the residual. Where other models take hyperparameters it takes the `point`
    of the parameters in the unit cube, and where they take their values it takes `theta`.
    """

    label = USER_DEFINED
    compiled = staticmethod(log_user_defined)
    reads_parameters = True
    remedy_if_correlated = ""
    remedy_if_outliers = ""
    max_replicates = 3  # since each takes a call for every cell of a grid

    def __init__(self, signal: Signal, context: Context) -> None:
        SignalNoise.__init__(self, signal, context)
        CalledFromKernel.__init__(self)
        self.constants = np.array([self.token])
        self.fixed = np.zeros(signal.size)  # unused

    def pointwise(self, coefficients: Floats, theta: Floats) -> Floats:
        return self._call_function(self.signal.values, self.signal.values - coefficients, theta)

    def log_constant(self) -> float:
        return 0.0

    def standardise(self, rows: Floats, theta: Floats, near: Floats) -> Floats:
        """Weigh each residual by the root of its term's curvature.

        The curvature is the secant of the term's derivative, between the output and the
        observation. Where that is not positive, the square of the derivative is taken instead.
        """
        shortest = _MIN_SECANT_SHARE * np.median(np.abs(near)) + 1e-150
        secants = np.copysign(np.maximum(np.abs(near), shortest), near)
        gradient = self._residual_gradient(near, theta)
        curvatures = (self._residual_gradient(near - secants, theta) - gradient) / secants
        return rows * np.sqrt(np.where(curvatures > 0, curvatures, np.square(gradient)))

    def replicate(self, predicted: Floats, thetas: Floats, rng: np.random.Generator) -> Floats:
        """Draw from each term's density on a grid, which is scaled by the term's curvature."""
        observed = self.signal.values
        residual = observed - np.median(predicted, axis=0)
        inverse_sds = self.standardise(np.ones(observed.size), self.centre(thetas), residual)
        min_inverse_sd = _MIN_INVERSE_SD_SHARE / (np.abs(residual).max() + 1e-150)
        sds = 1 / np.maximum(inverse_sds, min_inverse_sd)
        are_counts = np.array_equal(observed, observed.round())
        replicates = [
            self._draw_on_grid(output, theta, sds, are_counts, rng)
            for output, theta in zip(predicted, thetas, strict=True)
        ]
        return np.array(replicates)

    def evaluate(self, coefficients: Floats, point: Floats) -> tuple[float, Floats, Floats]:
        steps = _DIFFERENCE_STEP * np.eye(point.size)
        points_above = (point + steps).clip(*self.context.space.support)
        points_below = (point - steps).clip(*self.context.space.support)
        rises = [
            self.log_marginal(coefficients, above) - self.log_marginal(coefficients, below)
            for above, below in zip(points_above, points_below, strict=True)
        ]
        distances = (points_above - points_below).diagonal()
        point_gradient = np.nan_to_num(rises / distances, posinf=0, neginf=0)
        theta = self.context.space.from_unit(point)
        residual_gradient = self._residual_gradient(coefficients, theta)
        return self.log_marginal(coefficients, point), residual_gradient, point_gradient

    def log_marginal(self, coefficients: Floats, point: Floats) -> float:
        return float(self.pointwise(coefficients, self.context.space.from_unit(point)).sum())

    def from_kernel(self, addresses: Sequence[int], with_gradient: bool) -> float:
        """Return a log-likelihood that is always finite, for the arrays of `log_user_defined`."""
        sizes = 2 * (self.count, len(self.context.space))
        residual, point, residual_gradient, point_gradient = map(array_at, addresses, sizes)
        try:
            terms = self.pointwise(residual, self.context.space.from_unit(point))
            if with_gradient:
                _, in_residual, in_point = self.evaluate(residual, point)
                residual_gradient[:] = in_residual
                point_gradient += in_point
        except InputError:
            return _LOG_LIKELIHOOD_AFTER_ERROR
        is_possible = terms > -np.inf
        if is_possible.all():
            return float(terms.sum())
        penalised = terms.min(initial=0.0, where=is_possible) - _IMPOSSIBLE_TERM_PENALTY
        return float(np.where(is_possible, terms, penalised).sum())

    def _residual_gradient(self, residual: Floats, theta: Floats) -> Floats:
        """Return each term's derivative in its residual, by one central difference for all."""
        observed = self.signal.values
        steps = _DIFFERENCE_STEP * np.minimum(np.abs(observed - residual), np.abs(residual).max())
        steps += _MIN_RELATIVE_STEP * np.abs(observed) + 1e-150
        with np.errstate(invalid="ignore"):
            above = self.pointwise(residual + steps, theta)
            below = self.pointwise(residual - steps, theta)
            rises = above - below
        return np.nan_to_num(0.5 * rises / steps, posinf=0, neginf=0)

    def _draw_on_grid(
        self, output: Floats, theta: Floats, sds: Floats, are_counts: bool, rng: np.random.Generator
    ) -> Floats:
        """Draw one replicate: a random node in each cell of a grid, and then a cell by its mass.

        Args:
            output: The simulator's output, on which each value's grid is centred.
            theta: The parameters.
            sds: The rough sd of each value's noise.
            are_counts: Whether to draw whole numbers.
            rng: The source of random numbers.
        """
        offsets = np.sinh(np.linspace(-_GRID_ASINH_RANGE, _GRID_ASINH_RANGE, _GRID_CELLS + 1))
        edges = output + sds * offsets[:, None]  # (cells + 1, values)
        if are_counts:
            edges = np.round(edges)
        nodes = rng.uniform(edges[:-1], edges[1:])
        if are_counts:
            nodes = np.floor(nodes)
        with np.errstate(divide="ignore"):
            log_masses = np.log(np.diff(edges, axis=0)) + self._terms_of_rows(nodes, output, theta)
        # The largest log mass plus Gumbel noise is a draw in proportion to the masses.
        cells = (log_masses + rng.gumbel(size=nodes.shape)).argmax(axis=0)
        return nodes[cells, np.arange(output.size)]

    def _terms_of_rows(self, rows: Floats, output: Floats, theta: Floats) -> Floats:
        """Return the terms of each row of observations, for one output.

        Most functions take all rows at once, which is a hundred times as fast. That is tried first,
        and is trusted if the middle row comes out the same by itself.
        """
        middle = len(rows) // 2
        try:
            terms = self._call_function(rows, np.tile(output, (len(rows), 1)), theta)
            if np.allclose(terms[middle], self._call_function(rows[middle], output, theta)):
                return terms
        except InputError:
            pass
        return np.array([self._call_function(row, output, theta) for row in rows])

    def _call_function(self, observed: Floats, predicted: Floats, theta: Floats) -> Floats:
        """Call the user's function with the values in the user's order, and check its terms.

        The terms are returned in the order of the signal's kept values, with −∞ in place of NaN.
        """
        self.raise_pending_error()
        signal = self.signal
        assert signal.log_likelihood is not None
        observed, predicted = signal.in_given_order(observed), signal.in_given_order(predicted)
        parameters = dict(zip(self.context.space.names, theta.tolist(), strict=True))
        try:
            with np.errstate(all="ignore"):
                returned = signal.log_likelihood(observed, predicted, parameters)
                terms = np.asarray(returned, dtype=float)
        except Exception as error:
            raise InputError(
                f"The log_likelihood of '{signal.name}' raised {type(error).__name__}: {error}. It "
                "is given (observed, predicted, parameters), and must return -inf where there is "
                "no likelihood."
            ) from error
        if terms.size != observed.size or np.any(terms == np.inf):
            raise InputError(
                f"The log_likelihood of '{signal.name}' returned {terms.size} numbers, the largest "
                f"{terms.max(initial=-np.inf):g}. It must return a term below infinity for each of "
                f"the {signal.given_size} values, and not their sum."
            )
        return np.fmax(terms.reshape(observed.shape)[..., signal.kept], -np.inf)
