"""The log prior density in the unit cube, compiled with its gradient.

A parameter's coordinate u maps to its value θ in one of three ways, as in `ParameterSpace`:

    linear        θ = origin + span u
    logarithmic   log θ = origin + span u
    bent by b     θ = origin + span (1 − exp(−b u)) / (1 − exp(−b))

Up to a constant, the log density of u is the sum of these terms, as far as each applies:

- the logarithm of the map's Jacobian;
- a truncated normal prior, whose mean and sd may be other parameters;
- a log-normal fall beyond a default bound, which is called a tail;
- a table, which stands for a scipy distribution, or the prior of a whole number or an angle;
- the user's joint prior, for which compiled code calls back into Python.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.machinery.compiler.jit import brief_kernel, inner
from emuinfer.machinery.compiler.normal import LOG_ROOT_2PI, log_mass_between
from emuinfer.machinery.compiler.python_calls import call_python
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.problems.space import ParameterSpace

# A table has so many knots at even steps, and as many again at even quantiles. A judgement: the
# exact posterior calls the distribution itself, so the correction removes the table's error.
_KNOTS = 1024
# Where a distribution's density is zero, its table lies so far below its least finite log density.
_TABLE_FLOOR = 10
# The columns of `Prior.tails`. A tail falls with the log of the distance from its zero, outside the
# two distances at which the box ends. Its log-sd is 0 if the parameter has no tails.
_TAIL_ZERO, _TAIL_NEAREST, _TAIL_FARTHEST, _TAIL_LOG_SD = range(4)


class Prior(NamedTuple):
    """The prior as arrays that compiled code can read.

    `lower` and `upper` cover every coordinate. Those after the parameters have uniform priors, so
    the other arrays cover only the parameters.
    """

    lower: Floats
    upper: Floats
    origin: Floats
    span: Floats
    bends: Floats
    log_jacobian_slopes: Floats  # of the bent maps, or 0 if their Jacobians are left out
    is_log: Array  # whether a parameter's coordinate is its logarithm
    on_log: Array  # whether its prior is of its logarithm
    mean: Floats
    sd: Floats  # 0 for a uniform prior
    mean_from: Array  # the index of the parameter that is its prior's mean, or −1
    sd_from: Array  # the same for its prior's sd
    ends: Floats  # (2, parameters), in the unit cube, at which a normal prior is truncated
    tails: Floats  # (parameters, 4)
    tabulated: Array  # the index of the parameter of each table
    table_knots: Floats  # (tables, knots), in the unit cube
    table_log_densities: Floats  # (tables, knots)
    is_integer: Array
    joint_token: float  # of the joint prior, or 0 if there is none


def build_prior(
    space: ParameterSpace,
    hyperparameter_count: int,
    informative: bool = True,
    has_tails: bool = True,
) -> Prior:
    """Build the prior of the parameters, and of the noise's hyperparameters after them.

    Args:
        space: The parameters.
        hyperparameter_count: The number of further coordinates, each uniform from 0 to 1.
        informative: Whether the parameters' own priors count. If not, the prior is uniform in the
            cube, and falls in any tails beyond that.
        has_tails: Whether tails count. Without those either, it leaves the likelihood as it is.
    """
    count = len(space)
    if informative:
        mean, mean_from = _numbers_and_sources(space, "prior_mean")
        sd, sd_from = _numbers_and_sources(space, "prior_sd")
        log_jacobian_slopes = -space.bends
        on_log = np.array([parameter.kind.on_log for parameter in space])
        tabulated = [i for i, parameter in enumerate(space) if _needs_table(parameter)]
        sd[tabulated], on_log[tabulated] = 0.0, False
    else:
        mean, mean_from = np.zeros(count), np.full(count, -1)
        sd, sd_from = np.zeros(count), np.full(count, -1)
        log_jacobian_slopes = np.zeros(count)
        on_log = space.is_log
        tabulated = []

    tails = np.zeros((count, 4))
    for row, parameter in zip(tails, space, strict=True):
        if has_tails and not (informative and parameter.prior_has_peak):
            row[:] = _tail_row(parameter)
    tables = np.array([_tabulate(space.parameters[i]) for i in tabulated])
    tables = tables.reshape(-1, 2, 2 * _KNOTS)
    return Prior(
        lower=np.append(space.support[0], np.zeros(hyperparameter_count)),
        upper=np.append(space.support[1], np.ones(hyperparameter_count)),
        origin=space.origin,
        span=space.span,
        bends=space.bends,
        log_jacobian_slopes=log_jacobian_slopes,
        is_log=space.is_log,
        on_log=on_log,
        mean=mean,
        sd=sd,
        mean_from=mean_from,
        sd_from=sd_from,
        ends=space.to_unit(space.ends),
        tails=tails,
        tabulated=np.array(tabulated, dtype=np.int64),
        table_knots=np.ascontiguousarray(tables[:, 0]),
        table_log_densities=np.ascontiguousarray(tables[:, 1]),
        is_integer=space.is_integer,
        joint_token=space.joint.token if space.joint and informative else 0.0,
    )


def without_tables(prior: Prior) -> Prior:
    """Return the prior without its tables and its joint part, for callers that add those."""
    return prior._replace(tabulated=prior.tabulated[:0], joint_token=0.0)


def _needs_table(parameter: Parameter) -> bool:
    if parameter.integer or parameter.periodic:
        return parameter.prior_name != "flat"
    return parameter.prior_name == DISTRIBUTION


def _numbers_and_sources(space: ParameterSpace, attribute: str) -> tuple[Floats, Array]:
    """Return every prior's mean or sd, and the index of the parameter that supplies it, or −1.

    The number is 0 where none is stated. Where a parameter supplies it, it is a placeholder of 1,
    so that a positive sd always marks a normal prior.
    """
    numbers, sources = np.zeros(len(space)), np.full(len(space), -1)
    for i, parameter in enumerate(space):
        stated = getattr(parameter, attribute)
        if isinstance(stated, str):
            numbers[i], sources[i] = 1.0, space.indices.get(stated, -1)
        elif stated is not None:
            numbers[i] = stated
    return numbers, sources


def _tail_row(parameter: Parameter) -> tuple[float, float, float, float]:
    """Return a parameter's row of `Prior.tails`."""
    tails = parameter.tails
    if tails is None:
        return 0.0, 0.0, 0.0, 0.0
    return tails.zero, *tails.distance_range(parameter.lower, parameter.upper), tails.log_sd


def _tabulate(parameter: Parameter) -> tuple[Floats, Floats]:
    """Return knots in the unit cube, and the finite log density of a prior at each."""
    axis = ParameterSpace([parameter])
    probabilities = (np.arange(_KNOTS) + 0.5) / _KNOTS
    quantiles = axis.to_unit(parameter.quantiles(probabilities)[:, None]).clip(*axis.support)
    steps = np.linspace(*axis.support, _KNOTS)
    if parameter.open_ends:  # the steps then grow with the distance from the box
        low, high = np.arcsinh(axis.support)
        steps = np.sinh(np.linspace(low, high, _KNOTS)).clip(*axis.support)
    knots = np.sort(np.append(steps, quantiles))
    log_densities = parameter.log_shape(axis.from_unit(knots[:, None])[:, 0])
    finite = log_densities[np.isfinite(log_densities)]
    log_densities = np.nan_to_num(log_densities, nan=finite.min())
    return knots, log_densities.clip(finite.min() - _TABLE_FLOOR, finite.max())


@brief_kernel
def log_prior(prior: Prior, position: Floats, gradient: Floats, with_gradient: bool) -> float:
    """Return the log density of a position, up to a constant, and fill in any gradient."""
    return log_prior_in_kernel(prior, position, gradient, with_gradient)


@inner
def log_prior_in_kernel(
    prior: Prior, position: Floats, gradient: Floats, with_gradient: bool
) -> float:
    """Compute `log_prior` within another kernel."""
    for i in range(position.size):
        gradient[i] = 0.0
        if not prior.lower[i] <= position[i] <= prior.upper[i]:
            return -np.inf
    total = 0.0
    for i in range(prior.origin.size):
        if prior.is_log[i] and not prior.on_log[i]:  # the Jacobian of the logarithmic map
            total += prior.origin[i] + position[i] * prior.span[i]
            gradient[i] += prior.span[i]
        total += prior.log_jacobian_slopes[i] * position[i]
        gradient[i] += prior.log_jacobian_slopes[i]
        if prior.sd[i] > 0.0:
            total += _normal_term(prior, i, position, gradient)
        if prior.tails[i, _TAIL_LOG_SD] > 0.0 and not 0.0 <= position[i] <= 1.0:
            total += _tail_term(prior, i, position, gradient)
    for table in range(prior.tabulated.size):
        i = prior.tabulated[table]
        knots, log_densities = prior.table_knots[table], prior.table_log_densities[table]
        # Bisect for the two knots round the coordinate, and interpolate linearly between them.
        left, right = 0, knots.size - 1
        while right - left > 1:
            middle = (left + right) // 2
            left, right = (middle, right) if knots[middle] <= position[i] else (left, middle)
        slope = (log_densities[right] - log_densities[left]) / (knots[right] - knots[left] + 1e-300)
        total += log_densities[left] + slope * (position[i] - knots[left])
        gradient[i] += slope
    if prior.joint_token:
        point, slopes = position.ctypes.data, gradient.ctypes.data
        total += call_python(prior.joint_token, point, slopes, point, slopes, with_gradient)
    return total


@inner
def coordinate_as_solved(prior: Prior, i: int, coordinate: float) -> float:
    """Return parameter i's coordinate or, if it is a whole number, that of the nearest one."""
    if not prior.is_integer[i]:
        return coordinate
    whole_number = np.rint(_value_at(prior, i, coordinate, False)[0])
    on_scale = np.log(max(whole_number, 1.0)) if prior.is_log[i] else whole_number
    return (on_scale - prior.origin[i]) / prior.span[i]


@inner
def _value_at(prior: Prior, i: int, coordinate: float, as_logarithm: bool) -> tuple[float, float]:
    """Return parameter i's value at a coordinate, and the derivative by that coordinate.

    With `as_logarithm`, a parameter on a log scale gives the logarithm of its value.
    """
    bend = prior.bends[i]
    if bend > 0.0:
        scale = prior.span[i] / (1.0 - np.exp(-bend))
        decay = np.exp(-bend * coordinate)
        return prior.origin[i] + scale * (1.0 - decay), scale * bend * decay
    linear = prior.origin[i] + coordinate * prior.span[i]
    if prior.is_log[i] and not as_logarithm:
        return np.exp(linear), np.exp(linear) * prior.span[i]
    return linear, prior.span[i]


@inner
def mean_and_sd(prior: Prior, i: int, position: Floats) -> tuple[float, float, float, float]:
    """Return the mean of parameter i's normal prior, its slope, the sd, and its slope.

    A slope is the derivative by the coordinate of the parameter that supplies the number, or 0.
    """
    mean, mean_slope = prior.mean[i], 0.0
    sd, sd_slope = prior.sd[i], 0.0
    mean_source, sd_source = prior.mean_from[i], prior.sd_from[i]
    if mean_source >= 0:
        mean, mean_slope = _value_at(prior, mean_source, position[mean_source], False)
    if sd_source >= 0:
        sd, sd_slope = _value_at(prior, sd_source, position[sd_source], False)
    return mean, mean_slope, sd, sd_slope


@inner
def _tail_term(prior: Prior, i: int, position: Floats, gradient: Floats) -> float:
    """Return the log density −z²/2 of a tail beyond the box, and add its gradient.

    z is the log of the parameter's distance from the tail's zero, over that distance at the nearer
    bound, in units of the tail's log-sd.
    """
    zero, log_sd = prior.tails[i, _TAIL_ZERO], prior.tails[i, _TAIL_LOG_SD]
    theta, theta_slope = _value_at(prior, i, position[i], False)
    distance = abs(theta - zero)
    at_bound = min(max(distance, prior.tails[i, _TAIL_NEAREST]), prior.tails[i, _TAIL_FARTHEST])
    z = np.log(distance / at_bound) / log_sd
    gradient[i] -= z / (log_sd * (theta - zero)) * theta_slope
    return -0.5 * z * z


@inner
def _normal_term(prior: Prior, i: int, position: Floats, gradient: Floats) -> float:
    """Return the log density of a truncated normal prior, and add its gradient.

    With z = (θ − mean) / sd, that is −z²/2 − log sd − log(Φ(z_upper) − Φ(z_lower)).
    """
    theta, theta_slope = _value_at(prior, i, position[i], prior.on_log[i])
    mean, mean_slope, sd, sd_slope = mean_and_sd(prior, i, position)
    mean_source, sd_source = prior.mean_from[i], prior.sd_from[i]
    z = (theta - mean) / sd
    gradient[i] -= z / sd * theta_slope
    if mean_source < 0 and sd_source < 0:
        return -0.5 * z * z
    # In a hierarchy the last two terms vary, and leaving them out would tilt the parents' priors.
    z_lower = (_value_at(prior, i, prior.ends[0, i], prior.on_log[i])[0] - mean) / sd
    z_upper = (_value_at(prior, i, prior.ends[1, i], prior.on_log[i])[0] - mean) / sd
    log_mass = log_mass_between(z_lower, z_upper)
    density_at_lower = np.exp(-0.5 * z_lower * z_lower - LOG_ROOT_2PI - log_mass)
    density_at_upper = np.exp(-0.5 * z_upper * z_upper - LOG_ROOT_2PI - log_mass)
    if mean_source >= 0:
        gradient[mean_source] += (z + density_at_upper - density_at_lower) / sd * mean_slope
    if sd_source >= 0:
        by_log_sd = z * z - 1.0 + z_upper * density_at_upper - z_lower * density_at_lower
        gradient[sd_source] += by_log_sd / sd * sd_slope
    return -0.5 * z * z - np.log(sd) - log_mass
