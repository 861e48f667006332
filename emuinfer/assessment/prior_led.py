"""Which numbers are mostly the prior's, or press on a bound that the user stated."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from emuinfer.assessment.data_share import Influence, Sample, influence_on, standardised
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.problems.space import ParameterSpace

HIGHER, LOWER, EITHER = "higher", "lower", "higher or lower"
SIDES = ("lower", "upper")
_MOSTLY = 0.5  # of a variance
_HELD_BACK = 1.0  # sds by which a prior keeps a number from where the data alone would put it
_ONE_SIDED = 0.1  # the pull of a tail, in sds, from which it has a direction
_APART = 3.0  # times the sum of their sds, between the means of modes that are not one ridge
_NEAR, _PRESSED = 0.25, 0.03  # sds from a limit, and the share of draws there: 30% of the peak
_CONSTANT = 1e-3  # of its size; a derived quantity that varies less is within the solver's error
_MOST_ROWS = 6000


@dataclass(frozen=True)
class Mark:
    """The way in which a quantity may lie outside its interval, and what holds it there."""

    direction: str
    cause: str  # a parameter
    side: str = ""  # of its bound, or empty if it is its prior


@dataclass(frozen=True)
class Sources:
    """Where what is known of some quantities came from: the share of the data, and the marks."""

    data_shares: dict[str, float]
    marks: dict[str, Mark]

    @property
    def directions(self) -> dict[str, str]:
        """What is shown beside each number that is marked."""
        return {name: mark.direction for name, mark in self.marks.items()}

    def findings(self, space: ParameterSpace) -> Iterator[Finding]:
        """Word each mark, in the direction of the quantity itself."""
        for name, mark in self.marks.items():
            label = name if name in space.names else name.replace("_", " ")
            if mark.side:
                edge = space.parameters[space.indices[mark.cause]].limits[SIDES.index(mark.side)]
                text = (
                    f"The posterior of {mark.cause} presses on its {mark.side} bound, {edge:g}, so "
                    f"{label} may be {mark.direction}. Move the bound out if such values are "
                    "plausible."
                )
            elif self.data_shares[name] < _MOSTLY:
                text = (
                    f"The data give {self.data_shares[name]:.0%} of what is known of {label}. The "
                    f"rest is from the priors, most from that of {mark.cause}, so it may be "
                    f"{mark.direction}."
                )
            else:
                text = (
                    f"The prior of {mark.cause} is at odds with the data, so {label} may be "
                    f"{mark.direction}."
                )
            yield Finding.of("prior-led", text, name)


def sample_of(
    space: ParameterSpace, thetas: Floats, peaks: Iterable[Mapping[str, float]], ess: float
) -> Sample:
    """Prepare rows of draws for the tests. `peaks` are the best fits of the modes."""
    thetas = thetas[np.unique(np.linspace(0, len(thetas) - 1, _MOST_ROWS).astype(int))]
    return Sample(space, thetas, _labels(space, thetas, list(peaks)), min(ess, len(thetas)))


def sources_of_parameters(sample: Sample) -> Sources:
    """Judge the parameters themselves."""
    return _sources(sample, sample.space.names, sample.thetas, np.ones(len(sample.space)))


def sources_of_derived(sample: Sample, thetas: Floats, derived: Mapping[str, Floats]) -> Sources:
    """Judge quantities that are known only at some rows of parameters, `thetas`.

    Those are too few to show a tail, so a regression carries each quantity to all of the draws. One
    that does not vary is fixed by what was measured.
    """
    known = np.all([np.isfinite(values) for values in derived.values()], axis=0)
    varying = {
        name: values[known]
        for name, values in derived.items()
        if known.sum() > 2 and values[known].std() > _CONSTANT * abs(values[known].mean())
    }
    shares = dict.fromkeys(derived, 1.0)
    if not varying:
        return Sources(shares, {})
    carried = _carried(sample, thetas[known], np.column_stack(list(varying.values())))
    sources = _sources(sample, [*varying], *carried)
    return Sources(shares | sources.data_shares, sources.marks)


def at_limits(sample: Sample) -> Iterator[Finding]:
    """Find where the density is high at a limit that no choice of prior could move."""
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


def _sources(sample: Sample, names: Sequence[str], values: Floats, explained: Floats) -> Sources:
    """Judge columns of values, which stand for the `explained` share of each one's variance."""
    found = influence_on(sample, values)
    influence = Influence(found.shapes * explained, found.tails * explained, found.pulls)
    by_bounds, marks = _marks_of_bounds(sample, values, explained), {}
    for column, name in enumerate(names):
        by_prior, by_bound = _mark_of_priors(sample, influence, column), by_bounds.get(column)
        if by_prior and by_prior.direction == EITHER:
            marks[name] = by_prior
        elif mark := by_bound or by_prior:
            marks[name] = mark
    return Sources(dict(zip(names, influence.data_shares.tolist(), strict=True)), marks)


def _mark_of_priors(sample: Sample, influence: Influence, column: int) -> Mark | None:
    """Mark a quantity whose spread is mostly the priors', or that they keep far from the data."""
    shapes, tails, pulls = (part[:, column] for part in vars(influence).values())
    share, names = influence.data_shares[column], sample.space.names
    direction = HIGHER if pulls.sum() > 0 else LOWER
    if share >= _MOSTLY:
        # Without the priors, a normal posterior's mean would move by the pull over the share.
        is_held_back = abs(pulls.sum()) > _HELD_BACK * share
        return Mark(direction, names[np.abs(pulls).argmax()]) if is_held_back else None
    if tails.sum() > shapes.sum() and abs(pulls.sum()) > _ONE_SIDED:
        return Mark(direction, names[tails.argmax()])
    return Mark(EITHER, names[np.maximum(shapes, tails).argmax()])


def _marks_of_bounds(sample: Sample, values: Floats, explained: Floats) -> dict[int, Mark]:
    """Mark, by their columns, the quantities that mostly follow a parameter on a stated bound."""
    marks, standard = dict[int, Mark](), standardised(values)
    for index, side in _pressed_limits(sample):
        parameter = sample.space.parameters[index]
        if parameter.limits[side] == parameter.feasible[side]:
            continue
        correlations = standardised(sample.thetas[:, index]) @ standard / len(standard)
        for column in np.flatnonzero(explained * correlations**2 > _MOSTLY).tolist():
            direction = HIGHER if (correlations[column] > 0) == (SIDES[side] == "upper") else LOWER
            if column in marks and marks[column].direction != direction:
                direction = EITHER
            marks[column] = Mark(direction, parameter.name, SIDES[side])
    return marks


def _pressed_limits(sample: Sample) -> Iterator[tuple[int, int]]:
    """Yield the parameter and the side of each limit at which the density is high."""
    points, near = sample.space.to_unit(sample.thetas), np.zeros((2, len(sample.space)))
    for rows in sample.by_mode():
        distances = np.abs(points[rows] - np.array(sample.space.support)[:, None])
        near += np.sum(distances <= _NEAR * points[rows].std(axis=0), axis=1) / len(points)
    for side, index in np.argwhere(near >= _PRESSED).tolist():
        yield index, side


def _labels(space: ParameterSpace, thetas: Floats, peaks: list[Mapping[str, float]]) -> Array:
    """Give each draw to the nearest peak, and then join the peaks that have no gap between them."""
    if len(peaks) < 2:
        return np.zeros(len(thetas), dtype=int)
    points = space.to_unit(thetas)
    middle = space.from_unit(points.mean(axis=0))
    tops = space.to_unit(
        [[peak.get(*pair) for pair in zip(space.names, middle, strict=True)] for peak in peaks]
    )
    distances = [np.square((points - top) / (points.std(axis=0) + 1e-300)).sum(1) for top in tops]
    nearest = np.unique(np.argmin(distances, axis=0), return_inverse=True)[1]
    groups = [points[nearest == label] for label in range(nearest.max() + 1)]
    means, sds = (np.array([f(own, axis=0) for own in groups]) for f in (np.mean, np.std))
    is_apart = np.abs(means[:, None] - means) > _APART * (sds[:, None] + sds)
    return connected_components(~is_apart.any(axis=2), directed=False)[1][nearest]


def _carried(sample: Sample, thetas: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return quantities at all of the draws, by a polynomial fitted where they are known.

    Return too the share of each one's variance that the polynomial explains.
    """
    points = sample.space.to_unit(np.vstack([thetas, sample.thetas]))
    points = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
    first, second = np.triu_indices(points.shape[1])
    terms = np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])
    if 2 * terms.shape[1] > len(thetas):
        terms = terms[:, : 1 + points.shape[1]]
    known, is_positive = len(thetas), values.min(axis=0) > 0
    fits = []
    for is_log in (is_positive, np.zeros_like(is_positive)):
        targets = np.log(values, out=values.copy(), where=is_log)
        fitted = terms @ np.linalg.lstsq(terms[:known], targets)[0]
        slack = targets.std(axis=0)  # a polynomial may run wild beyond what it was fitted to
        fitted = fitted.clip(targets.min(axis=0) - slack, targets.max(axis=0) + slack)
        fits.append(np.exp(fitted, out=fitted, where=is_log))
    of_logs, plain = (np.square(fit[:known] - values).mean(axis=0) for fit in fits)
    explained = 1 - np.minimum(of_logs, plain) / values.var(axis=0)
    return np.where(of_logs < plain, *fits)[known:], explained.clip(0, 1)
