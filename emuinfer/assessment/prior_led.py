"""Which numbers a prior or a bound has set, where the data have not."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from emuinfer.assessment.learning import Learning
from emuinfer.assessment.widening import SIDES, Sample, Widening, widenings
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.problems.space import ParameterSpace

HIGHER, LOWER, EITHER = "higher", "lower", "higher or lower"
_MOVE = 0.4  # sds. What would move by half an sd is to be caught, and the estimate is rough
_APART = 3.0  # times the sum of their sds, between the means of modes that are not one ridge
_NEAR, _PRESSED = 0.25, 0.03  # sds from a limit, and the share of draws there: 30% of the peak
_LITTLE_LEARNT = (0.2, 0.7)  # the contraction and the shift, in prior sds
_CONSTANT = 1e-3  # of its size; a derived quantity that varies less is within the solver's error
_MOST_ROWS, _MOST_NAMED = 2000, 6


@dataclass(frozen=True)
class Lean:
    """The way in which a quantity may lie outside its interval, and what holds it there."""

    direction: str
    cause: str  # a parameter
    side: str  # of its bound, or empty if it is the shape of its prior


def sample_of(
    space: ParameterSpace, thetas: Floats, peaks: Iterable[Mapping[str, float]], ess: float
) -> Sample:
    """Prepare rows of draws for the tests. `peaks` are the best fits of the modes."""
    thetas = thetas[np.unique(np.linspace(0, len(thetas) - 1, _MOST_ROWS).astype(int))]
    labels = _labels(space, thetas, list(peaks))
    return Sample(space, thetas, thetas, labels, min(ess, len(thetas)))


def leans_of_parameters(sample: Sample) -> dict[str, Lean]:
    """Return those of the parameters that lean."""
    return _leans(sample, sample.space.names)


def leans_of_derived(
    sample: Sample, thetas: Floats, derived: Mapping[str, Floats]
) -> dict[str, Lean]:
    """Do the same for quantities that are known only at some rows of parameters, `thetas`.

    Those are too few to show a tail, so a regression carries each quantity to all of the draws.
    """
    known = np.all([np.isfinite(values) for values in derived.values()], axis=0)
    varying = {
        name: values[known]
        for name, values in derived.items()
        if known.sum() > 2 and values[known].std() > _CONSTANT * abs(values[known].mean())
    }
    if not varying:
        return {}
    values = np.column_stack(list(varying.values()))
    return _leans(replace(sample, quantities=_carried(sample, thetas[known], values)), [*varying])


def parameter_findings(
    sample: Sample, learnt: Mapping[str, Learning], leans: Mapping[str, Lean]
) -> tuple[dict[str, str], list[Finding]]:
    """Return the direction of each parameter that is prior-led, and the findings."""
    idle = [name for name, own in learnt.items() if _fills_prior(own, sample, name)]
    more = len(idle[_MOST_NAMED:])
    listing = ", ".join(idle[:_MOST_NAMED]) + f" and {more} more" * bool(more)
    whose = "its posterior fills its prior" if len(idle) == 1 else "each fills its prior"
    text = f"Not learnt from these data: {listing}; {whose}, and may be {EITHER}."
    found = [Finding.of("prior-led", text, name) for name in idle]
    found += lean_findings(sample.space, {n: own for n, own in leans.items() if n not in idle})
    found += [own for own in _at_limits(sample) if own.about not in idle]
    return directions(leans) | dict.fromkeys(idle, EITHER), found


def lean_findings(space: ParameterSpace, leans: Mapping[str, Lean]) -> list[Finding]:
    """Word each lean, in the direction of the quantity itself."""
    found = []
    for name, lean in leans.items():
        claim = f"{name if name in space.names else name.replace('_', ' ')} may be {lean.direction}"
        if lean.side:
            edge = space.parameters[space.indices[lean.cause]].limits[SIDES.index(lean.side)]
            text = (
                f"The posterior of {lean.cause} presses on its {lean.side} bound, {edge:g}, so "
                f"{claim}. Move the bound out if such values are plausible."
            )
        else:
            text = f"The prior of {lean.cause} says what the data do not, so {claim}."
        found.append(Finding.of("prior-led", text, name))
    return found


def directions(leans: Mapping[str, Lean]) -> dict[str, str]:
    """Return what is shown beside each number."""
    return {name: lean.direction for name, lean in leans.items()}


def _leans(sample: Sample, names: Sequence[str]) -> dict[str, Lean]:
    changes, leans = list(widenings(sample)), {}
    for index, name in enumerate(names if changes else ()):
        moves = np.array([change.moves[index] for change in changes])
        rises, falls = moves.max() > _MOVE, moves.min() < -_MOVE
        if rises or falls:
            strongest: Widening = changes[np.abs(moves).max(axis=1).argmax()]
            direction = EITHER if rises and falls else HIGHER if rises else LOWER
            leans[name] = Lean(direction, strongest.causes[index], strongest.side)
    return leans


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


def _carried(sample: Sample, thetas: Floats, values: Floats) -> Floats:
    """Return quantities at all of the draws, by a polynomial fitted where they are known."""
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
    of_logs, plain = (np.square(fit[:known] - values).sum(axis=0) for fit in fits)
    return np.where(of_logs < plain, *fits)[known:]


def _fills_prior(learnt: Learning, sample: Sample, name: str) -> bool:
    """Sharp modes may be as widely spread as the prior, and yet the data have found them."""
    values = sample.thetas[:, sample.space.indices[name]]
    if max(values[sample.modes == mode].std() for mode in set(sample.modes)) < values.std() / 2:
        return False
    little = abs(learnt.contraction) < _LITTLE_LEARNT[0] and abs(learnt.shift) < _LITTLE_LEARNT[1]
    return little or learnt.repeats_prior


def _at_limits(sample: Sample) -> Iterator[Finding]:
    """Find where the density is high at a limit that no choice of prior could move."""
    points = sample.space.to_unit(sample.thetas)
    for index, own in enumerate(sample.space):
        ends = zip(SIDES, own.limits, own.feasible, sample.space.support, strict=True)
        for side, edge, feasible, support in ends:
            distances = np.abs(points[:, index] - support[index])
            if edge == feasible and np.mean(distances < _NEAR * distances.std()) >= _PRESSED:
                yield Finding.of(
                    "at-limit",
                    f"The posterior of {own.name} presses on its {side} bound, {edge:g}. That is a "
                    "limit of the model itself, and may be a sign that it does not fit.",
                    own.name,
                )
