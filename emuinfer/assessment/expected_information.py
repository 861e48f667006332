"""The expected information of a new measurement, from its noise-free values at some draws.

The expected information is the mutual information I(θ; y) of the parameters θ and the measurement
y = s(θ) + ε, in nats. The signal s is in units of the noise ε, which is then standard normal. There
are two usual estimates, each of which fails somewhere.

- Nested Monte Carlo simulates a measurement, and weighs the N draws by its likelihood. Then I is
  log N less the entropy of the weights. That suits any shape, but fails once a measurement is so
  precise that it singles out one draw.
- A linear model gives I = ½ log det(1 + cov s). That suits any precision, but only one shape.

So the measurement is split in two, as in a hybrid particle and Kalman filter (Frei and Künsch
2013). A blurred copy y₁, which has a share of its precision, weighs the draws and leaves some tens
of them. The rest y₂ acts on those by a linear model of their own. By the chain rule,

    I(θ; y) = I(θ; y₁) + I(θ; y₂ | y₁).

Each simulated measurement is called a *trial*. If only some parameters φ count, which are the
*target*, the chain rule also gives I(φ; y) = I(θ; y) − I(θ; y | φ).
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import entr, ndtri, softmax
from scipy.stats import rankdata

from emuinfer.assessment.local_regression import LocalRegression
from emuinfer.core.arrays import Array, Floats

# Unless a reason is given, these numbers are judgements. The tests of `suggest` compare the result
# with problems whose information is known.
_MOST_TRIALS = 500  # more would lower the Monte Carlo error, and cost time in proportion
# In units of the noise. A principal component of this variance holds only half as many nats.
_NEGLIGIBLE_VARIANCE = 1e-4
_DRAWS_PER_COMPONENT = 4  # at least, or the draws could not show the components' covariance

# A local linear model needs so many effective draws, and so many more for each target and each
# component that the noise does not hide. More would steady it, but would stretch it over more
# curvature. The lower quartile of the trials must have them.
_BASE_DRAWS = 10
_DRAWS_PER_DIMENSION = 8
_TRIAL_QUANTILE = 0.25
# The variances of the blurred copy's noise that are tried, as shares of the signal's.
_BLURS = 2.0 ** np.arange(-24, 9, 0.5)
_LEAST_RESIDUAL_SHARE = 0.25  # so a regression's misfit is at most quadrupled to allow for overfit

# The widths of the kernel density estimates of a target, as shares of its ranks. Each gives a lower
# bound, so all are tried. Some of the prior is mixed in, so that no trial scores below log 0.01.
_BANDWIDTHS = (0.004, 0.01, 0.025, 0.06, 0.15)
_PRIOR_SHARE = 0.01

# The search for the best pair and triple evaluates in full the sets that a linear model ranks
# highest, and all the sets of the best single candidates. Each costs as much as a candidate does.
_LARGEST_SET = 3
_SHORTLISTED_SETS = 8
_SHORTLISTED_SINGLES = 4


@dataclass(frozen=True)
class ExpectedInformation:
    """What a measurement is expected to teach.

    Attributes:
        information: The expected information, in nats.
        error: Its error in nats, from Monte Carlo and from taking the model to be linear among the
            weighted draws.
        sd_ratio: For each parameter, its expected sd after the measurement over its sd before.
    """

    information: float
    error: float
    sd_ratio: dict[str, float]


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of the parameters, which stand for what is known before the new measurement.

    Attributes:
        names: Those of the first columns. Any further columns are nuisance parameters.
        thetas: The parameters' values, with a row for each draw.
        points: The same in the unit cube.
        target: The columns about which information counts, or None for all of them.
        seed: For the noise of the trials.
    """

    names: Sequence[str]
    thetas: Floats
    points: Floats
    target: list[int] | None
    seed: int

    @cached_property
    def regression_on_target(self) -> LocalRegression:
        """The draws' neighbours in the target, which serve every candidate."""
        return LocalRegression(self.points[:, self.target])


class _Information(NamedTuple):
    """An estimate of mutual information."""

    nats: float
    error: float


def principal_components(standardised: Floats) -> Floats:
    """Reduce a signal to the principal components that carry its information.

    Args:
        standardised: A row of outputs for each draw, in units of a noise that is independent. A
            rotation leaves such noise as it is.
    """
    draw_count = len(standardised)
    centred = standardised - standardised.mean(axis=0)
    left_vectors, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    informative_count = np.sum(singular_values**2 > _NEGLIGIBLE_VARIANCE * draw_count)
    count = np.clip(informative_count, 1, max(draw_count // _DRAWS_PER_COMPONENT, 1))
    return (left_vectors * singular_values)[:, :count]


def expected_information(draws: Draws, signals: Iterable[Floats]) -> ExpectedInformation:
    """Estimate the worth of making some measurements together.

    Args:
        draws: What is known before.
        signals: The principal components of each measurement, with a row for each draw.
    """
    signal = principal_components(np.hstack(list(signals)))
    target = [] if draws.target is None else draws.target
    rng = np.random.default_rng([draws.seed, *b"trials"])
    models = _LocalModels(signal, len(target), rng)
    information = _information_about_all(models, draws.points)
    if target:
        direct = _direct_information_about_target(models, draws.points, target)
        given_target, possible_excess = _information_given_target(draws, signal, rng)
        information = _choose_bound(direct, information, given_target, possible_excess)

    sd_ratios = np.sqrt(models.variances_after(draws.thetas) / draws.thetas.var(axis=0))
    return ExpectedInformation(
        information=max(information.nats, 0.0),
        error=information.error,
        sd_ratio=dict(zip(draws.names, sd_ratios.clip(max=1).tolist(), strict=False)),
    )


def best_sets(
    draws: Draws, signals: Mapping[str, Floats], ranked: Sequence[str]
) -> Iterator[tuple[tuple[str, ...], ExpectedInformation]]:
    """Yield the names and worth of the best pair and then the best triple, as far as there are any.

    One linear model screens all the pairs, and then all the triples that extend the better pairs.
    It may pass over a good set, so those that are made of the best single candidates are tried too.

    Args:
        draws: What is known before.
        signals: The principal components of each candidate measurement, by its name.
        ranked: Those names, from the best single candidate to the worst.
    """
    points = draws.points if draws.target is None else draws.points[:, draws.target]
    basis, _ = np.linalg.qr(points - points.mean(axis=0))
    unexplained = {name: signal - basis @ (basis.T @ signal) for name, signal in signals.items()}

    def linear_loss(names: tuple[str, ...]) -> float:
        """Return −2 I(φ; y) by one linear model, so that the best set has the least."""
        of_signal = _log_det_with_noise(np.hstack([signals[name] for name in names]))
        of_unexplained = _log_det_with_noise(np.hstack([unexplained[name] for name in names]))
        return float(of_unexplained - of_signal)

    sets: list[tuple[str, ...]] = list(combinations(ranked, 2))
    for size in range(2, min(len(ranked), _LARGEST_SET) + 1):
        shortlist = sorted(sets, key=linear_loss)[:_SHORTLISTED_SETS]
        shortlist += combinations(ranked[:_SHORTLISTED_SINGLES], size)
        worths = {
            names: expected_information(draws, [signals[name] for name in names])
            for names in dict.fromkeys(shortlist)
        }
        best_names = max(worths, key=lambda names: worths[names].information)
        yield best_names, worths[best_names]
        sets = _extended_sets(worths, ranked)


def _extended_sets(sets: Iterable[tuple[str, ...]], ranked: Sequence[str]) -> list[tuple[str, ...]]:
    """Return each distinct set that adds one candidate to one of the sets, in order of rank."""
    extended = []
    for names in sets:
        for addition in ranked:
            if addition not in names:
                members = {*names, addition}
                extended.append(tuple(name for name in ranked if name in members))
    return list(dict.fromkeys(extended))


def _information_about_all(models: "_LocalModels", points: Floats) -> _Information:
    """Estimate I(θ; y), as the mean over the trials of the two parts' information."""
    draw_count, dimension = points.shape
    of_blurred_copy = np.log(draw_count) - entr(models.weights).sum(axis=1)
    by_trial = of_blurred_copy + models.information_about_all(dimension)
    # The draws are a sample, and so are the trials. Half of what lies in curvature is added too.
    variance_of_draws = models.resolved_components.mean() / (2 * draw_count)
    variance = variance_of_draws + by_trial.var() / by_trial.size
    error = np.sqrt(variance + (models.information_in_curvature(points) / 2) ** 2)
    return _Information(float(by_trial.mean()), float(error))


def _direct_information_about_target(
    models: "_LocalModels", points: Floats, target: list[int]
) -> _Information:
    """Bound I(φ; y) from below, by how far the weighted draws of the target have narrowed."""
    ranks = (rankdata(points[:, target], axis=0) - 0.5) / len(points)
    normal_bound = models.information_in_weights(ndtri(ranks))
    of_blurred_copy = max([normal_bound, *_kernel_bounds(models.weights, ranks)], key=np.mean)
    of_rest = models.information_about(points[:, target])
    by_trial = of_blurred_copy + of_rest

    nonlinearity = min(models.information_in_curvature(points), abs(of_rest.mean()))
    # The draws are a sample, whose correlations have an error of their own. For each target, an
    # information I stands for a squared correlation of 1 − exp(−2I).
    squared_correlation = -np.expm1(-2 * abs(by_trial.mean()) / len(target))
    variance_of_draws = len(target) * squared_correlation / len(points)
    error = np.sqrt(variance_of_draws + by_trial.var() / by_trial.size + (nonlinearity / 2) ** 2)
    return _Information(float(by_trial.mean()), float(error))


def _information_given_target(
    draws: Draws, signal: Floats, rng: np.random.Generator
) -> tuple[_Information, float]:
    """Estimate I(θ; y | φ), and by how much that estimate may be too high.

    It is the information in the residuals of a regression of the signal on the target. Their
    distribution may vary with the target, so it is found in groups of draws where that is similar.
    It is too high while a finer regression would still leave less, or while the distribution still
    varies within a group. That shows if shuffling each group makes neighbours worse predictors.
    """
    regression = draws.regression_on_target
    residuals, coarser_residuals = regression.residuals(signal)
    by_group = []
    shuffled = np.empty(residuals.shape)
    for rows in regression.similar_groups(residuals):
        models = _LocalModels(principal_components(residuals[rows]), 0, rng)
        by_group.append(_information_about_all(models, draws.points[rows]))
        shuffled[rows] = rng.permutation(residuals[rows])
    information = _Information(*np.mean(by_group, axis=0).tolist())

    excess_of_regression = (
        regression.local_information(coarser_residuals).mean()
        - regression.local_information(residuals).mean()
    )
    excess_of_groups = regression.log_loss(shuffled) - regression.log_loss(residuals)
    excess = max(excess_of_regression, 0.0) + max(excess_of_groups, 0.0)
    return information, min(excess, max(information.nats, 0.0))


def _choose_bound(
    direct: _Information,
    about_all: _Information,
    given_target: _Information,
    possible_excess: float,
) -> _Information:
    """Choose between two lower bounds on the information about the target.

    The direct one suits few draws. The chain rule's suits any shape, but is a difference of large
    numbers. So that one counts only if it is clearly the higher, and clearly not 0.

    Args:
        direct: The direct bound on I(φ; y).
        about_all: I(θ; y).
        given_target: I(θ; y | φ).
        possible_excess: By how much that may be too high.
    """
    difference = about_all.nats - given_target.nats
    error = math.hypot(about_all.error, given_target.error, possible_excess)
    if difference - error < direct.nats or difference < 2 * error:
        possible_shortfall = max(difference + possible_excess / 2 - direct.nats, 0.0)
        return _Information(direct.nats, math.hypot(direct.error, possible_shortfall))
    return _Information(difference, error)


class _LocalModels:
    """For each trial, a joint normal model of the signal and the parameters, under its weights.

    The weights are those that the blurred copy y₁ gives to the draws. The models say what the rest
    y₂ of the measurement teaches. A method whose name begins with `information` returns a value for
    each trial, unless it says otherwise.

    Args:
        signal: The principal components of the measurement, with a row for each draw.
        target_count: The number of target parameters that the models must also hold.
        rng: For the noise of the trials.

    Attributes:
        weights: Of each draw (column) in each trial (row).
        resolved_components: For each trial, how many components of y₂ stand out of the noise.
    """

    def __init__(self, signal: Floats, target_count: int, rng: np.random.Generator) -> None:
        self.weights, used_precisions = _weigh_by_blurred_copy(signal, target_count, rng)
        self._effective_draws = np.maximum(_effective_draws(self.weights), 2.0)
        self._signal = signal * np.sqrt(1 - used_precisions)  # that of y₂, in units of its noise
        self._signal_covariance = self._covariances(self._signal, self._signal)
        self._measurement_precision = np.linalg.inv(
            self._signal_covariance + np.eye(signal.shape[1])
        )
        # The variances along the principal axes, the largest first.
        self._variances = np.linalg.eigvalsh(self._signal_covariance).clip(min=0)[:, ::-1]
        self.resolved_components = np.sum(self._variances / (1 + self._variances), axis=1)
        # A regression on so many components leaves its own draws only this share of their misfit.
        self._residual_share = np.maximum(
            1 - self.resolved_components / (self._effective_draws - 1), _LEAST_RESIDUAL_SHARE
        )

    def information_in_weights(self, columns: Floats) -> Floats:
        """Return what y₁ teaches about some columns, if they are normal before and after it."""
        draw_count, dimension = columns.shape
        before = np.atleast_2d(np.cov(columns.T))
        after = self._covariances(columns, columns) + before / draw_count**2
        # The log determinant of the covariance of n draws is too low by about d (d + 1) / 2n.
        bias = dimension * (dimension + 1) / 4 * (1 / self._effective_draws - 1 / draw_count)
        return 0.5 * (_log_det(before) - _log_det(after)) - bias

    def information_about_all(self, parameter_count: int) -> Floats:
        """Return what y₂ teaches about all the parameters: ½ Σ log(1 + v), over its variances v.

        A linear signal spans no more dimensions than the parameters do. Any further variances come
        from curvature, and are left out.
        """
        variances = self._variances[:, :parameter_count]
        resolved = variances / (1 + variances)
        # The log determinant of a sample's covariance is too low by this much.
        bias = (resolved.sum(axis=1) ** 2 + np.square(resolved).sum(axis=1)) / (
            4 * self._effective_draws
        )
        return 0.5 * np.log1p(variances).sum(axis=1) + bias

    def information_about(self, columns: Floats) -> Floats:
        """Return what y₂ teaches about some columns of parameters, by a Kalman update.

        Their covariance afterwards has a part from the noise, and a part from the regression's
        misfit. Only the second is understated by fitting to few draws, and is corrected for that.
        """
        before = self._covariances(columns, columns)
        cross_covariance = self._covariances(columns, self._signal)
        kalman_gain = cross_covariance @ self._measurement_precision
        from_noise = kalman_gain @ kalman_gain.mT
        from_misfit = before - kalman_gain @ cross_covariance.mT - from_noise
        after = from_noise + from_misfit / self._residual_share[:, None, None]
        jitter = _jitter(columns)
        return 0.5 * (_log_det(before + jitter) - _log_det(after + jitter))

    def information_in_curvature(self, points: Floats) -> float:
        """Return the trials' mean of the information in what no linear model of y₂ explains."""
        cross_covariance = self._covariances(points, self._signal)
        point_covariance = self._covariances(points, points) + _jitter(points)
        explained = cross_covariance.mT @ np.linalg.solve(point_covariance, cross_covariance)
        noise = np.eye(self._signal.shape[1])
        return float(0.5 * _log_det(self._signal_covariance - explained + noise).mean())

    def variances_after(self, columns: Floats) -> Floats:
        """Return each column's expected variance, once the whole measurement is known.

        It has the same two parts as in the Kalman update above. The misfit is pooled over the
        trials before it is corrected.
        """
        centred = columns - columns.mean(axis=0)
        before = self.weights @ np.square(centred) - np.square(self.weights @ centred)
        bessel_factors = 1 - 1 / self._effective_draws  # by which `before` is too low
        cross_covariance = self._covariances(centred, self._signal)
        kalman_gain = cross_covariance @ self._measurement_precision
        from_noise = np.square(kalman_gain).sum(axis=2)
        explained = (kalman_gain * cross_covariance).sum(axis=2)
        from_misfit = before - bessel_factors[:, None] * (explained + from_noise)
        pooled_share = bessel_factors @ self._residual_share
        return from_noise.mean(axis=0) + from_misfit.sum(axis=0).clip(min=0) / pooled_share

    def _covariances(self, first: Floats, second: Floats) -> Floats:
        """Return unbiased weighted covariances, as (trial, column of first, column of second)."""
        first = first - first.mean(axis=0)
        second = second - second.mean(axis=0)
        products = (first[:, :, None] * second[:, None]).reshape(len(first), -1)
        mean_products = self.weights @ products
        products_of_means = (self.weights @ first)[:, :, None] * (self.weights @ second)[:, None]
        biased = mean_products.reshape(products_of_means.shape) - products_of_means
        return biased / (1 - 1 / self._effective_draws[:, None, None])


def _weigh_by_blurred_copy(
    signal: Floats, target_count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Simulate y₁ at some draws, with the least blur that leaves draws enough for a linear model.

    Returns:
        The weight of each draw (column) in each trial (row), and the share of each component's
        precision that y₁ has used.
    """
    variances = signal.var(axis=0)
    resolved_components = np.sum(variances / (1 + variances))
    needed_draws = _BASE_DRAWS + _DRAWS_PER_DIMENSION * (target_count + resolved_components)
    true_rows = _true_rows(len(signal))
    noise = rng.standard_normal((true_rows.size, signal.shape[1]))

    def weigh(blur: float) -> tuple[Floats, Floats]:
        precisions = 1 / np.maximum(blur * variances, 1)
        blurred = signal * np.sqrt(precisions)
        measured = blurred[true_rows] + noise
        log_likelihoods = measured @ blurred.T - 0.5 * np.square(blurred).sum(axis=1)
        return softmax(log_likelihoods, axis=1), precisions

    # Bisect for the least blur that is enough. No blur at all often is, so that is tried first.
    blurs = np.append(0, _BLURS[variances.max() * _BLURS > 1])
    too_sharp, enough = -1, blurs.size - 1
    while enough - too_sharp > 1:
        tried = (too_sharp + enough) // 2 if too_sharp >= 0 else 0
        weights, _ = weigh(blurs[tried])
        if np.quantile(_effective_draws(weights), _TRIAL_QUANTILE) >= needed_draws:
            enough = tried
        else:
            too_sharp = tried
    return weigh(blurs[enough])


def _kernel_bounds(weights: Floats, ranks: Floats) -> Iterator[Floats]:
    """Yield, for each bandwidth, each trial's term of a lower bound on I(φ; y₁).

    The term is the log ratio of the target's density after y₁ to that before, at its true value.
    Any estimate of the later density gives a lower bound (Barber and Agakov 2003), whatever the
    posterior's shape. These are kernel estimates that leave out the true draw.

    Args:
        weights: Of each draw (column) in each trial (row).
        ranks: The target at each draw, as ranks between 0 and 1.
    """
    true_rows = _true_rows(len(ranks))
    is_other_draw = np.ones(weights.shape)
    is_other_draw[np.arange(true_rows.size), true_rows] = 0
    weights_before = is_other_draw / is_other_draw.sum(axis=1, keepdims=True)
    weights_after = is_other_draw * (weights + 1e-200)
    weights_after = weights_after / weights_after.sum(axis=1, keepdims=True)
    squared_distances = sum(np.square(column[true_rows, None] - column) for column in ranks.T)
    for bandwidth in _BANDWIDTHS:
        kernel = np.exp(-0.5 * squared_distances / bandwidth**2) + 1e-100
        ratios = (weights_after * kernel).sum(axis=1) / (weights_before * kernel).sum(axis=1)
        yield np.log(_PRIOR_SHARE + (1 - _PRIOR_SHARE) * ratios)


def _true_rows(draw_count: int) -> Array:
    """Return the draw that each trial takes as the truth. They are spread evenly."""
    return np.linspace(0, draw_count - 1, min(draw_count, _MOST_TRIALS)).astype(int)


def _effective_draws(weights: Floats) -> Floats:
    """Return Kish's effective sample size, 1 / Σ w², for each row of weights."""
    return 1 / np.square(weights).sum(axis=1)


def _jitter(columns: Floats) -> Floats:
    """Return a diagonal matrix near the rounding error, which keeps a covariance regular."""
    return np.diag(1e-13 * columns.var(axis=0))


def _log_det_with_noise(signal: Floats) -> Floats:
    """Return log det(1 + cov s), for a centred signal s with a row for each draw."""
    return _log_det(signal.T @ signal / len(signal) + np.eye(signal.shape[1]))


def _log_det(matrices: Floats) -> Floats:
    """Return the log of the absolute determinant of each matrix."""
    return np.linalg.slogdet(matrices).logabsdet
