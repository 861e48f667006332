"""Marks for the numbers that the priors set, or that press on a bound which the user stated.

A reader should not take such a number's interval at face value, so it is marked with the direction
in which the truth may lie. There are three reasons for a mark:

- Most of the quantity's variance comes from the priors (see `data_share`).
- The data decide its variance, but a prior holds its mean far from where they would put it.
- It follows a parameter whose posterior is cut off by a bound.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from emuinfer.assessment.data_share import Influence, PosteriorSample, prior_influence, standardised
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.problems.space import ParameterSpace

HIGHER = "higher"
LOWER = "lower"
EITHER = "higher or lower"
SIDES = ("lower", "upper")  # of a parameter's limits, in their order

# The thresholds of a mark are judgements. Stricter ones would mark nearly every number, and then
# the mark would tell a reader nothing.
_MOST_OF_VARIANCE = 0.5  # the share from which a variance is mostly due to one source
_HELD_BACK_SDS = 1.0  # by which a prior keeps a mean from where the data alone would put it
_ONE_SIDED_SHIFT = 0.1  # in sds; a tail that shifts a mean by more gives the mark a direction
# A posterior presses on a limit if this share of its draws lies within so many sds of it. The
# density there is then about 30% of a normal distribution's peak.
_PRESSING_SHARE = 0.03
_PRESSING_SDS = 0.25

# Two peaks are separate modes, and not parts of one ridge, if their draws' means differ by this
# many times the sum of their sds. Normal distributions so far apart hardly overlap.
_SEPARATION = 3.0
# A derived quantity is constant if its sd is under this share of its size, since so small a change
# is within the solver's error.
_CONSTANT_SHARE = 1e-3
_MOST_DRAWS = 6000  # that are judged, which bounds the time and the memory
_TINY = 1e-300  # keeps a division by an sd of zero finite


@dataclass(frozen=True)
class Mark:
    """The way in which a quantity may lie outside its interval, and what holds it there.

    Attributes:
        direction: HIGHER, LOWER or EITHER.
        cause: The name of the parameter whose prior or bound is responsible.
        side: Which of that parameter's bounds it is, of SIDES. It is empty if it is the prior.
    """

    direction: str
    cause: str
    side: str = ""


@dataclass(frozen=True)
class Sources:
    """Where the knowledge of some quantities came from.

    Attributes:
        data_shares: The data's share in each quantity, by its name.
        marks: The mark of each quantity that has one.
    """

    data_shares: dict[str, float]
    marks: dict[str, Mark]

    @property
    def directions(self) -> dict[str, str]:
        """The words that are shown beside each number that is marked."""
        return {name: mark.direction for name, mark in self.marks.items()}

    def findings(self, space: ParameterSpace) -> Iterator[Finding]:
        """Yield a finding that explains each mark."""
        for name in self.marks:
            yield Finding.of("prior-led", self._explain_mark(name, space), name)

    def _explain_mark(self, name: str, space: ParameterSpace) -> str:
        """Say why a quantity is marked, and in which direction that quantity may lie."""
        mark = self.marks[name]
        label = name if name in space.names else name.replace("_", " ")
        if mark.side:
            parameter = space.parameters[space.indices[mark.cause]]
            bound = parameter.limits[SIDES.index(mark.side)]
            return (
                f"The posterior of {mark.cause} presses on its {mark.side} bound, {bound:g}, so "
                f"{label} may be {mark.direction}. Move the bound out if such values are "
                "plausible."
            )
        if self.data_shares[name] < _MOST_OF_VARIANCE:
            return (
                f"The data give {self.data_shares[name]:.0%} of what is known of {label}. The "
                f"rest is from the priors, most from that of {mark.cause}, so it may be "
                f"{mark.direction}."
            )
        return (
            f"The prior of {mark.cause} is at odds with the data, so {label} may be "
            f"{mark.direction}."
        )


def sort_into_modes(
    space: ParameterSpace, thetas: Floats, peaks: Iterable[Mapping[str, float]], ess: float
) -> PosteriorSample:
    """Thin a posterior's draws, and sort them into its modes.

    Args:
        space: The parameters.
        thetas: Their values, with a row for each draw.
        peaks: The best fit of each mode, by the parameters' names.
        ess: The effective sample size of the draws.
    """
    kept_rows = np.unique(np.linspace(0, len(thetas) - 1, _MOST_DRAWS).astype(int))
    thetas = thetas[kept_rows]
    return PosteriorSample(
        space, thetas, _label_modes(space, thetas, list(peaks)), min(ess, len(thetas))
    )


def sources_of_parameters(sample: PosteriorSample) -> Sources:
    """Find the data's share in each parameter, and mark those that the priors or bounds set."""
    values = np.where(sample.space.is_periodic, sample.space.to_unit(sample.thetas), sample.thetas)
    return _find_sources(sample, sample.space.names, values, np.ones(len(sample.space)))


def sources_of_derived(
    sample: PosteriorSample, thetas: Floats, derived: Mapping[str, Floats]
) -> Sources:
    """Find the data's share in some derived quantities, and mark those that the priors set.

    Each value of a derived quantity costs a solve, so it is known at too few draws to show a tail.
    A regression therefore predicts it at all the draws of the sample. A quantity that does not vary
    is fixed by what was measured, and has a share of 1.

    Args:
        sample: The posterior's draws.
        thetas: The rows of parameters at which the quantities are known.
        derived: The values of each quantity at those rows, by its name.
    """
    is_finite = np.all([np.isfinite(values) for values in derived.values()], axis=0)
    varying = {
        name: values[is_finite] for name, values in derived.items() if _varies(values[is_finite])
    }
    default_shares = dict.fromkeys(derived, 1.0)
    if not varying:
        return Sources(default_shares, {})
    known_values = np.column_stack(list(varying.values()))
    predicted, explained = _regress_onto_sample(sample, thetas[is_finite], known_values)
    sources = _find_sources(sample, list(varying), predicted, explained)
    return Sources(default_shares | sources.data_shares, sources.marks)


def limit_findings(sample: PosteriorSample) -> Iterator[Finding]:
    """Yield a finding for each parameter that presses on a limit which no prior could move."""
    for index, side in _pressed_limits(sample):
        parameter = sample.space.parameters[index]
        if parameter.limits[side] == parameter.feasible[side]:
            yield Finding.of(
                "at-limit",
                f"The posterior of {parameter.name} presses on its {SIDES[side]} bound, "
                f"{parameter.limits[side]:g}. That is a limit of the model itself, and may be a "
                "sign that it does not fit.",
                parameter.name,
            )


def _varies(values: Floats) -> bool:
    """Tell whether there are values enough to show a spread, and one beyond the solver's error."""
    return values.size > 2 and bool(values.std() > _CONSTANT_SHARE * abs(values.mean()))


def _find_sources(
    sample: PosteriorSample, names: Sequence[str], values: Floats, explained: Floats
) -> Sources:
    """Find the data's share and the mark of each of some quantities.

    Args:
        sample: The posterior's draws.
        names: Those of the quantities.
        values: Their values, with a row for each draw and a column for each quantity.
        explained: The share of each quantity's variance that its column stands for. It is below 1
            where the column is a regression's prediction.
    """
    of_columns = prior_influence(sample, values)
    influence = Influence(
        of_columns.whole_priors * explained, of_columns.tails * explained, of_columns.mean_shifts
    )
    bound_marks = _marks_from_bounds(sample, values, explained)
    marks = {}
    for column, name in enumerate(names):
        prior_mark = _mark_from_priors(sample, influence, column)
        # A bound is the more definite cause, unless the priors leave both directions open.
        if prior_mark is not None and prior_mark.direction == EITHER:
            marks[name] = prior_mark
        elif column in bound_marks:
            marks[name] = bound_marks[column]
        elif prior_mark is not None:
            marks[name] = prior_mark
    return Sources(dict(zip(names, influence.data_shares.tolist(), strict=True)), marks)


def _mark_from_priors(sample: PosteriorSample, influence: Influence, column: int) -> Mark | None:
    """Mark a quantity whose spread is mostly the priors', or that they keep far from the data."""
    names = sample.space.names
    whole_priors = influence.whole_priors[:, column]
    tails = influence.tails[:, column]
    mean_shifts = influence.mean_shifts[:, column]
    data_share = influence.data_shares[column]
    total_shift = mean_shifts.sum()
    direction = HIGHER if total_shift > 0 else LOWER

    if data_share >= _MOST_OF_VARIANCE:
        # Without the priors, a normal posterior's mean would move by the shift over the share.
        if abs(total_shift) > _HELD_BACK_SDS * data_share:
            return Mark(direction, names[np.abs(mean_shifts).argmax()])
        return None
    if tails.sum() > whole_priors.sum() and abs(total_shift) > _ONE_SIDED_SHIFT:
        return Mark(direction, names[tails.argmax()])
    return Mark(EITHER, names[np.maximum(whole_priors, tails).argmax()])


def _marks_from_bounds(
    sample: PosteriorSample, values: Floats, explained: Floats
) -> dict[int, Mark]:
    """Mark, by their columns, the quantities that mostly follow a parameter on a stated bound."""
    marks: dict[int, Mark] = {}
    standard_values = standardised(values)
    for index, side in _pressed_limits(sample):
        parameter = sample.space.parameters[index]
        if parameter.limits[side] == parameter.feasible[side]:
            continue  # a limit of the model itself, which the user cannot move
        is_upper = SIDES[side] == "upper"
        correlations = standardised(sample.thetas[:, index]) @ standard_values / len(values)
        for column in np.flatnonzero(explained * correlations**2 > _MOST_OF_VARIANCE).tolist():
            rises_with_parameter = correlations[column] > 0
            direction = HIGHER if rises_with_parameter == is_upper else LOWER
            if column in marks and marks[column].direction != direction:
                direction = EITHER
            marks[column] = Mark(direction, parameter.name, SIDES[side])
    return marks


def _pressed_limits(sample: PosteriorSample) -> Iterator[tuple[int, int]]:
    """Yield the indices of the parameter and of the side, for each limit of high density."""
    points = sample.space.to_unit(sample.thetas)
    limits = np.array(sample.space.support)[:, None]  # (side, 1, parameter)
    shares_near = np.zeros((2, len(sample.space)))
    for in_mode in sample.mode_masks():
        is_near = np.abs(points[in_mode] - limits) <= _PRESSING_SDS * points[in_mode].std(axis=0)
        shares_near += np.sum(is_near, axis=1) / len(points)
    is_pressed = (shares_near >= _PRESSING_SHARE) & ~sample.space.is_periodic
    # A whole number presses on a bound that most of its draws are at, unless it is a mere switch.
    bounds = sample.space.limits
    is_mostly_at = np.mean(sample.thetas == np.array(bounds)[:, None], axis=1) > 0.5
    is_pressed = np.where(
        sample.space.is_integer, is_mostly_at & (bounds[1] - bounds[0] > 1), is_pressed
    )
    for side, index in np.argwhere(is_pressed).tolist():
        yield index, side


def _label_modes(space: ParameterSpace, thetas: Floats, peaks: list[Mapping[str, float]]) -> Array:
    """Return the number of each draw's mode.

    Each draw goes to its nearest peak. Peaks whose draws have no gap between them are then joined.
    """
    if len(peaks) < 2:
        return np.zeros(len(thetas), dtype=int)
    points = space.to_unit(thetas)
    # A parameter that a peak does not name is put at the middle of the draws.
    middle = dict(zip(space.names, space.from_unit(points.mean(axis=0)), strict=True))
    peak_points = space.to_unit(
        [[peak.get(name, middle[name]) for name in space.names] for peak in peaks]
    )
    scales = points.std(axis=0) + _TINY
    distances = [np.square((points - peak) / scales).sum(axis=1) for peak in peak_points]
    _, nearest_peak = np.unique(np.argmin(distances, axis=0), return_inverse=True)

    clusters = [points[nearest_peak == label] for label in range(nearest_peak.max() + 1)]
    means = np.array([cluster.mean(axis=0) for cluster in clusters])
    sds = np.array([cluster.std(axis=0) for cluster in clusters])
    has_gap = np.abs(means[:, None] - means) > _SEPARATION * (sds[:, None] + sds)
    _, mode_of_peak = connected_components(~has_gap.any(axis=2), directed=False)
    return mode_of_peak[nearest_peak]


def _regress_onto_sample(
    sample: PosteriorSample, thetas: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Predict quantities at all the sample's draws, by a polynomial fitted where they are known.

    The polynomial is quadratic if there are two rows for each coefficient, and otherwise linear. It
    is fitted to a quantity's logarithm if that is possible, and fits better.

    Args:
        sample: The draws at which the quantities are wanted.
        thetas: The rows of parameters at which they are known.
        values: Their values at those rows, with a column for each quantity.

    Returns:
        The predictions, and the share of each quantity's variance that the polynomial explains.
    """
    known_count = len(thetas)
    points = sample.space.to_unit(np.vstack([thetas, sample.thetas]))
    points = (points - points.mean(axis=0)) / (points.std(axis=0) + _TINY)
    i, j = np.triu_indices(points.shape[1])
    design = np.column_stack([np.ones(len(points)), points, points[:, i] * points[:, j]])
    if 2 * design.shape[1] > known_count:
        design = design[:, : 1 + points.shape[1]]

    is_positive = values.min(axis=0) > 0
    log_fit = _fit_polynomial(design, values, on_log_scale=is_positive)
    plain_fit = _fit_polynomial(design, values, on_log_scale=np.zeros_like(is_positive))
    log_error = np.square(log_fit[:known_count] - values).mean(axis=0)
    plain_error = np.square(plain_fit[:known_count] - values).mean(axis=0)
    explained = 1 - np.minimum(log_error, plain_error) / values.var(axis=0)
    predictions = np.where(log_error < plain_error, log_fit, plain_fit)
    return predictions[known_count:], explained.clip(0, 1)


def _fit_polynomial(design: Floats, values: Floats, on_log_scale: Array) -> Floats:
    """Fit values to the first rows of a design by least squares, and predict at all its rows."""
    targets = np.log(values, out=values.copy(), where=on_log_scale)
    predictions = design @ np.linalg.lstsq(design[: len(values)], targets)[0]
    slack = targets.std(axis=0)  # a polynomial may be far off beyond what it was fitted to
    predictions = predictions.clip(targets.min(axis=0) - slack, targets.max(axis=0) + slack)
    return np.exp(predictions, out=predictions, where=on_log_scale)
