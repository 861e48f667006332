"""The prior's density in the unit cube, compiled with its gradient."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.machinery.compiled import brief_kernel, inner
from emuinfer.machinery.normal import LOG_ROOT_2PI, log_mass_between
from emuinfer.problems.parameter import DISTRIBUTION, Parameter
from emuinfer.problems.space import ParameterSpace

_KNOTS = 1024  # of a distribution's table: so many at even steps, and again at even quantiles


class Prior(NamedTuple):
    """Truncated normals and uniforms, times tails and tables.

    A table stands for a scipy distribution where that cannot be called. Coordinates beyond the
    parameters' are uniform.
    """

    lower: Floats  # of every coordinate, in the unit cube
    upper: Floats
    origin: Floats  # of each parameter, as in ParameterSpace
    span: Floats
    bends: Floats
    tilts: Floats  # the slope of the logarithm of each bend's Jacobian, if that counts
    is_log: Array  # whether its coordinate is its logarithm
    on_log: Array  # whether its prior is of its logarithm
    mean: Floats
    sd: Floats  # 0 for a uniform prior
    mean_from: Array  # the parameter that is its mean, or −1
    sd_from: Array
    ends: Floats  # (2, parameters), in the unit cube, at which a normal prior is cut
    tails: Floats  # a row of `_tails` for each parameter
    tabled: Array  # the parameter of each table
    knots: Floats  # (tables, knots), in the unit cube
    heights: Floats


def build_prior(
    space: ParameterSpace, extra: int, informative: bool = True, has_tails: bool = True
) -> Prior:
    """Return the prior of the parameters and of `extra` hyperparameters after them.

    If it is not `informative` it is uniform in the cube, and falls in any tails beyond that.
    Without those either, it leaves the likelihood as it is.
    """

    def numbers(key: str) -> Floats:
        given = [1.0 if isinstance(v := getattr(p, key), str) else v or 0.0 for p in space]
        return informative * np.array(given, float)

    def sources(key: str) -> Array:
        indices = space.indices if informative else {}
        return np.array([indices.get(getattr(p, key), -1) for p in space])

    tails = np.zeros((len(space), 4))
    for row, parameter in zip(tails, space, strict=True):
        if has_tails and not (informative and parameter.has_shape):
            row[:] = _tails(parameter)
    tabled = [i for i, p in enumerate(space) if informative and p.prior_name == DISTRIBUTION]
    tables = np.array([_table(space, index) for index in tabled]).reshape(-1, 2, 2 * _KNOTS)
    return Prior(
        lower=np.append(space.support[0], np.zeros(extra)),
        upper=np.append(space.support[1], np.ones(extra)),
        origin=space.origin,
        span=space.span,
        bends=space.bends,
        tilts=-space.bends if informative else np.zeros(len(space)),
        is_log=space.is_log,
        on_log=np.array([p.kind.on_log for p in space]) if informative else space.is_log,
        mean=numbers("prior_mean"),
        sd=numbers("prior_sd"),
        mean_from=sources("prior_mean"),
        sd_from=sources("prior_sd"),
        ends=space.to_unit(space.ends),
        tails=tails,
        tabled=np.array(tabled, dtype=np.int64),
        knots=np.ascontiguousarray(tables[:, 0]),
        heights=np.ascontiguousarray(tables[:, 1]),
    )


def without_tables(prior: Prior) -> Prior:
    """Return what must be multiplied by the distributions themselves."""
    return prior._replace(tabled=prior.tabled[:0])


def _tails(parameter: Parameter) -> tuple[float, float, float, float]:
    """Return their `zero`, their two `sizes`, and their `log_sd`, which is 0 if there are none."""
    if (tails := parameter.tails) is None:
        return 0.0, 0.0, 0.0, 0.0
    return tails.zero, *tails.sizes(parameter.lower, parameter.upper), tails.log_sd


def _table(space: ParameterSpace, index: int) -> tuple[Floats, Floats]:
    parameter = space.parameters[index]
    own = ParameterSpace([parameter])
    shares = (np.arange(_KNOTS) + 0.5) / _KNOTS
    quantiles = own.to_unit(parameter.quantiles(shares)[:, None]).clip(*own.support)
    knots = np.sort(np.append(np.linspace(*own.support, _KNOTS), quantiles))
    heights = parameter.prior.logpdf(own.from_unit(knots[:, None])[:, 0])
    finite = heights[np.isfinite(heights)]
    return knots, np.nan_to_num(heights, nan=finite.min()).clip(finite.min() - 10, finite.max())


@brief_kernel
def log_prior(prior: Prior, position: Floats, slopes: Floats) -> float:
    """Return the log density, up to a constant and with the map's Jacobian, and set its slopes."""
    return prior_with_slopes(prior, position, slopes)


@inner
def prior_with_slopes(prior: Prior, position: Floats, slopes: Floats) -> float:
    """Do as `log_prior`, for kernels."""
    for i in range(position.size):
        slopes[i] = 0.0
        if not prior.lower[i] <= position[i] <= prior.upper[i]:
            return -np.inf
    total = 0.0
    for i in range(prior.origin.size):
        if prior.is_log[i] and not prior.on_log[i]:
            total += prior.origin[i] + position[i] * prior.span[i]
            slopes[i] += prior.span[i]
        total += prior.tilts[i] * position[i]
        slopes[i] += prior.tilts[i]
        if prior.sd[i] > 0.0:
            total += _normal(prior, i, position, slopes)
        if prior.tails[i, 3] > 0.0 and not 0.0 <= position[i] <= 1.0:
            total += _tail(prior, i, position, slopes)
    for row in range(prior.tabled.size):
        i, knots, heights = prior.tabled[row], prior.knots[row], prior.heights[row]
        left, right = 0, knots.size - 1
        while right - left > 1:
            middle = (left + right) // 2
            left, right = (middle, right) if knots[middle] <= position[i] else (left, middle)
        slope = (heights[right] - heights[left]) / (knots[right] - knots[left] + 1e-300)
        total += heights[left] + slope * (position[i] - knots[left])
        slopes[i] += slope
    return total


@inner
def _value_at(prior: Prior, i: int, coordinate: float, logarithm: bool) -> tuple[float, float]:
    """Return a parameter's value, or the logarithm that is its coordinate, and the derivative."""
    bend = prior.bends[i]
    if bend > 0.0:
        scale, kept = prior.span[i] / (1.0 - np.exp(-bend)), np.exp(-bend * coordinate)
        return prior.origin[i] + scale * (1.0 - kept), scale * bend * kept
    warped = prior.origin[i] + coordinate * prior.span[i]
    if prior.is_log[i] and not logarithm:
        return np.exp(warped), np.exp(warped) * prior.span[i]
    return warped, prior.span[i]


@inner
def mean_and_sd(prior: Prior, i: int, position: Floats) -> tuple[float, float, float, float]:
    """Return a normal prior's mean and sd, each with its derivative by its own coordinate."""
    mean, per_mean, sd, per_sd = prior.mean[i], 0.0, prior.sd[i], 0.0
    j, k = prior.mean_from[i], prior.sd_from[i]
    if j >= 0:
        mean, per_mean = _value_at(prior, j, position[j], False)
    if k >= 0:
        sd, per_sd = _value_at(prior, k, position[k], False)
    return mean, per_mean, sd, per_sd


@inner
def _tail(prior: Prior, i: int, position: Floats, slopes: Floats) -> float:
    """Return the fall in log density beyond the box, and add its slope."""
    zero, log_sd = prior.tails[i, 0], prior.tails[i, 3]
    value, per_value = _value_at(prior, i, position[i], False)
    size = abs(value - zero)
    z = np.log(size / min(max(size, prior.tails[i, 1]), prior.tails[i, 2])) / log_sd
    slopes[i] -= z / (log_sd * (value - zero)) * per_value
    return -0.5 * z * z


@inner
def _normal(prior: Prior, i: int, position: Floats, slopes: Floats) -> float:
    value, per_value = _value_at(prior, i, position[i], prior.on_log[i])
    mean, per_mean, sd, per_sd = mean_and_sd(prior, i, position)
    j, k = prior.mean_from[i], prior.sd_from[i]
    z = (value - mean) / sd
    slopes[i] -= z / sd * per_value
    if j < 0 and k < 0:
        return -0.5 * z * z
    # The mass between the bounds now varies, and would otherwise tilt the parents' own priors.
    low = (_value_at(prior, i, prior.ends[0, i], prior.on_log[i])[0] - mean) / sd
    high = (_value_at(prior, i, prior.ends[1, i], prior.on_log[i])[0] - mean) / sd
    log_mass = log_mass_between(low, high)
    at_low = np.exp(-0.5 * low * low - LOG_ROOT_2PI - log_mass)
    at_high = np.exp(-0.5 * high * high - LOG_ROOT_2PI - log_mass)
    if j >= 0:
        slopes[j] += (z + at_high - at_low) / sd * per_mean
    if k >= 0:
        slopes[k] += (z * z - 1.0 + high * at_high - low * at_low) / sd * per_sd
    return -0.5 * z * z - np.log(sd) - log_mass
