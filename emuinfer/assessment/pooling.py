"""The population behind some subjects, from their own draws and with no solve.

Each subject's draws, with its own prior divided out, stand for its likelihood (Lunn et al. 2013).
Subjects are normal about a line in their covariates, cut to their bounds. Their own values are
summed out, which leaves few unknowns and no funnel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, softmax

from emuinfer.assessment.contrasts import Estimate
from emuinfer.assessment.diagnostics import bulk_ess
from emuinfer.core.arrays import Floats
from emuinfer.problems.parameter import DISTRIBUTION, Parameter

_BINS, _GRID = 48, 65  # over a subject's draws: for its likelihood, and for its prior
_WALKERS, _STEPS, _MOST_ROUNDS = 32, 500, 6
_ESS, _THINNED = 1500, 300  # of the population's draws: wanted, and used for each subject
_BATCH = 2_000_000  # terms at a time
_FEW_DRAWS = 30  # effective ones of a subject
_LEAST_INSIDE = 0.95  # of the population, within the bounds: as much as its stated range holds


@dataclass(frozen=True)
class OwnPrior:
    """What pooling must know of a subject's prior, on the scale on which it is pooled."""

    log: bool
    limits: list[float]
    grid: list[float]  # over the draws
    log_density: list[float]

    @classmethod
    def of(cls, parameter: Parameter, draws: Floats) -> "OwnPrior | None":
        """There is none if the prior depends on other parameters."""
        if parameter.parents:
            return None
        scale = np.log if parameter.on_log_scale else np.asarray
        grid = np.linspace(scale(draws.min()), scale(draws.max()), _GRID)
        values = np.exp(grid) if parameter.on_log_scale else grid
        density = grid * (parameter.on_log_scale and not parameter.kind.on_log)  # the Jacobian
        if parameter.prior_name == DISTRIBUTION:
            density = density + parameter.prior.logpdf(values.clip(draws.min(), draws.max()))
        elif parameter.kind.normal:
            own: Any = grid if parameter.kind.on_log else values
            density = density - 0.5 * ((own - parameter.prior_mean) / parameter.prior_sd) ** 2
        return cls(
            parameter.on_log_scale,
            scale(parameter.limits).tolist(),
            grid.tolist(),
            density.tolist(),
        )


@dataclass(frozen=True)
class Population:
    """`mean`, `sd` and `slopes` are of the logarithm if `log`. The rest is in the parameter's unit.

    `mean`, `typical` and `new_subject` hold at the `centres`, the means of the covariates.
    """

    mean: Estimate
    sd: Estimate
    slopes: dict[str, Estimate]
    typical: Estimate
    new_subject: Estimate
    log: bool
    centres: dict[str, float]
    lines: dict[
        str, dict[str, list[float]]
    ]  # along each covariate: x, and the typical value's band
    converged: bool


@dataclass(frozen=True, eq=False)
class Subject:
    """One subject's draws of a parameter, in its own unit."""

    draws: Floats
    prior: OwnPrior
    ess: float


def pool(
    subjects: Mapping[str, Subject],
    covariates: Mapping[str, Floats],
    priors: Mapping[str, Any],
    seed: int,
) -> tuple[Population, dict[str, Estimate], list[str]]:
    """Return the population, each subject's shrunken estimate, and doubts in words.

    `priors` may have a scipy distribution for "mean", "sd" or a covariate; the others are flat.
    """
    rng, model = (
        np.random.default_rng(seed),
        _Hierarchy(list(subjects.values()), covariates, priors),
    )
    draws, converged = _sample(model, rng)
    unscale = np.exp if model.log else np.asarray
    thinned, pooled, thin = draws[rng.choice(len(draws), _THINNED)], {}, []
    for number, (name, subject) in enumerate(subjects.items()):
        weights = model.weights(number, thinned)
        picks = np.searchsorted(np.cumsum(weights), (np.arange(4000) + 0.5) / 4000)
        pooled[name] = Estimate.of(np.sort(subject.draws)[picks.clip(max=weights.size - 1)])
        thin += [name] * bool(min(subject.ess / weights.size, 1) / (weights @ weights) < _FEW_DRAWS)
    mean, sd = draws[:, 0], draws[:, -1]
    below, above = (ndtr((limit - mean) / sd) for limit in (model.lower.min(), model.upper.max()))
    new = mean + sd * ndtri(rng.uniform(below, above).clip(1e-12, 1 - 1e-12))
    lines = {}
    for k, (name, values) in enumerate(covariates.items(), 1):
        places = np.linspace(values.min(), values.max(), 25)
        ends = np.quantile(
            mean[:, None] + np.outer(draws[:, k], places - values.mean()),
            (0.025, 0.5, 0.975),
            axis=0,
        )
        lines[name] = dict(
            zip(
                ("x", "lower", "median", "upper"),
                [places.tolist(), *unscale(ends).tolist()],
                strict=True,
            )
        )
    population = Population(
        Estimate.of(mean),
        Estimate.of(sd),
        {name: Estimate.of(draws[:, k]) for k, name in enumerate(covariates, 1)},
        Estimate.of(unscale(mean)),
        Estimate.of(unscale(new)),
        model.log,
        {name: float(values.mean()) for name, values in covariates.items()},
        lines,
        converged,
    )
    spare = len(subjects) - len(covariates) - 1
    cautions = {
        f"too few draws of {', '.join(thin)} lie where the population puts them, so the result is "
        "not to be trusted. Infer them again with a higher --min-ess, or a wider prior.": bool(
            thin
        ),
        f"{len(subjects)} subjects are too few for a flat prior on the sd, so the upper ends rest "
        "on "
        "the bounds. Give the sd a prior, or add subjects.": spare < 5 and "sd" not in priors,
        "the population reaches the bounds and is cut by them, so its mean and sd are those of the "
        "uncut curve. Quote the range of a new subject.": np.median(above - below) < _LEAST_INSIDE,
    }
    return population, pooled, [text for text, applies in cautions.items() if applies]


class _Hierarchy:
    """Its unknowns are the mean, the slopes and the sd. None may exceed what the bounds span."""

    def __init__(
        self,
        subjects: Sequence[Subject],
        covariates: Mapping[str, Floats],
        priors: Mapping[str, Any],
    ) -> None:
        self.log = subjects[0].prior.log
        self.values = [np.sort(np.log(own.draws) if self.log else own.draws) for own in subjects]
        self._undone = [
            softmax(-np.interp(values, own.prior.grid, own.prior.log_density))
            for values, own in zip(self.values, subjects, strict=True)
        ]
        self.lower, self.upper = np.array([own.prior.limits for own in subjects]).T
        binned = [
            np.histogram(v, _BINS, weights=w)
            for v, w in zip(self.values, self._undone, strict=True)
        ]
        self._masses = np.array([masses for masses, _ in binned])
        self._places = np.array([(edges[1:] + edges[:-1]) / 2 for _, edges in binned])
        self._blur = 0.5 * (self._places[:, 1] - self._places[:, 0])  # which smooths over the bins
        self.design = np.column_stack(
            [np.ones(len(subjects)), *(x - x.mean() for x in covariates.values())]
        )
        span = self.upper.max() - self.lower.min()
        steepest = span / self.design[:, 1:].std(axis=0)
        self.box = np.array(
            [[self.lower.min(), *-steepest, 0.0], [self.upper.max(), *steepest, span]]
        )
        self._priors = [priors.get(name) for name in ("mean", *covariates, "sd")]

    def log_density(self, rows: Floats) -> Floats:
        found, inside = (
            np.full(len(rows), -np.inf),
            np.all((rows > self.box[0]) & (rows < self.box[1]), axis=1),
        )
        parts = np.array_split(rows[inside], 1 + len(rows) * self._masses.size // _BATCH)
        found[inside] = np.concatenate(
            [self._log_likelihoods(part, slice(None))[0].sum(axis=1) for part in parts]
        )
        for column, prior in zip(rows.T, self._priors, strict=True):
            found += prior.logpdf(column) if prior else 0.0
        return found

    def weights(self, subject: int, rows: Floats) -> Floats:
        """Return the weight of each of its sorted draws, averaged over draws of the population."""
        totals, kernels = self._log_likelihoods(rows, slice(subject, subject + 1))
        favour = logsumexp(kernels[:, 0] - totals, axis=0)
        weights = np.log(self._undone[subject] + 1e-300) + np.interp(
            self.values[subject], self._places[subject], favour
        )
        return softmax(weights)

    def _log_likelihoods(self, rows: Floats, own: slice) -> tuple[Floats, Floats]:
        """Return them for each row and subject, and the population's log density in each bin."""
        means, sds = rows[:, :-1] @ self.design[own].T, np.hypot(rows[:, -1:], self._blur[own])
        low, high = ((limits[own] - means) / sds for limits in (self.lower, self.upper))
        near, far = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
        scales = np.log(sds) + near + np.log1p(-np.exp(far - near))
        kernels = (
            -0.5 * np.square((self._places[own] - means[..., None]) / sds[..., None])
            - scales[..., None]
        )
        tops = kernels.max(axis=2, initial=-np.inf)
        sums = np.einsum("rsb,sb->rs", np.exp(kernels - tops[..., None]), self._masses[own])
        return tops + np.log(sums + 1e-300), kernels


def _sample(model: _Hierarchy, rng: np.random.Generator) -> tuple[Floats, bool]:
    """Run an ensemble from round the least-squares line, until its draws are enough."""
    import emcee

    means = np.array([own.mean() for own in model.values])
    line = np.linalg.lstsq(model.design, means, rcond=None)[0]
    spread = np.hypot(
        np.std(means - model.design @ line), np.median([own.std() for own in model.values])
    )
    widths = spread * np.sqrt(
        np.append(np.linalg.inv(model.design.T @ model.design).diagonal(), 0.1)
    )
    walkers = max(_WALKERS, 4 * widths.size)
    tries = np.append(line, spread) + widths * rng.standard_normal(
        (50 * walkers, widths.size)
    ) * rng.lognormal(size=(50 * walkers, 1))
    starts = tries[np.argsort(~np.isfinite(model.log_density(tries)), kind="stable")[:walkers]]
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(
        walkers, widths.size, model.log_density, moves=moves, vectorize=True
    )
    state = emcee.State(starts, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    for _ in range(_MOST_ROUNDS):
        state = sampler.run_mcmc(state, _STEPS, skip_initial_state_check=True)
        chains = sampler.get_chain(discard=_STEPS // 3).T
        if converged := bool(min(map(bulk_ess, chains)) >= _ESS):
            break
    return chains.reshape(widths.size, -1).T, converged
