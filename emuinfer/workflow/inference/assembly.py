"""How one model's result is drawn from its chains."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from emuinfer.assessment.convergence import Marginal, summarise, summarise_parameter
from emuinfer.assessment.criteria import compute_criteria
from emuinfer.assessment.data_share import PosteriorSample
from emuinfer.assessment.diagnostics import mpsrf
from emuinfer.assessment.discretisation import GridError, grid_error
from emuinfer.assessment.misfit import all_fit, misfit_findings, misfit_of
from emuinfer.assessment.modes import describe_fit, lesser_mode_findings, survey_modes
from emuinfer.assessment.pooling.next_subject import origin_findings
from emuinfer.assessment.pooling.subjects import SubjectPrior
from emuinfer.assessment.predictive import (
    fit_bands,
    pointwise_groups,
    pointwise_log_likelihoods,
    thin_residuals,
)
from emuinfer.assessment.prior_comparison import compare_with_prior, determined_combinations
from emuinfer.assessment.prior_led import limit_findings, sources_of_parameters
from emuinfer.assessment.residuals import check_residuals, check_signals, noise_rejection
from emuinfer.core.arrays import Floats, Group
from emuinfer.core.findings import Finding
from emuinfer.designs.evaluator import RETEST
from emuinfer.engine.best_fit import best_fit_of_chains, residual_at
from emuinfer.engine.border import Border, failing_border
from emuinfer.engine.chains import Drawn
from emuinfer.engine.evidence import evidence_of
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.sampling.runner import Sampled
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.multistart import Search
from emuinfer.machinery.asking import Asking, together
from emuinfer.problems.problem import Problem
from emuinfer.problems.space import ParameterSpace
from emuinfer.results.inference import (
    Acceptance,
    Emulation,
    EmulatorTraining,
    LocalOptimum,
    MeasurementFit,
    Sampling,
    SearchSummary,
)
from emuinfer.storage.netcdf import group_of_draws
from emuinfer.workflow.inference import checks
from emuinfer.workflow.inference.data_shares import data_shares_of_noise, marking_sample
from emuinfer.workflow.inference.result import Result

_PRIOR_DRAWS = 1000  # for ArviZ's plots of the prior
_MOST_OPTIMA = 10  # that a result lists


class _LastSolves(NamedTuple):
    """What is solved once the chains have ended."""

    mle: Fit
    residual_at_mean: Floats | None  # for DIC
    grid: GridError | None
    border: Border


class _Fit(NamedTuple):
    """How the posterior follows the data. A bare log-likelihood has none of this."""

    bands: dict[str, Floats]
    groups: dict[str, Group]  # ArviZ's, of the observations
    measurements: dict[str, MeasurementFit]
    misfit_findings: list[Finding]
    noise_findings: list[Finding]  # that reject the model of the noise


def assemble_result(
    model: str, drawn: Drawn, spent_before: Tally | None = None
) -> tuple[Result, PosteriorSample]:
    """Summarise and judge one model's chains.

    Args:
        model: Its name.
        drawn: The engine's last stage.
        spent_before: What the evaluator had solved before this run began, if it has made others.

    Returns:
        The result, and the draws on which its marks were decided.
    """
    posterior, space, trace = drawn.posterior, drawn.problem.space, drawn.sampled.trace
    draws, unrolled = trace.draws(posterior), trace.unrolled_draws(posterior)
    marginals = {
        parameter.name: summarise_parameter(
            parameter, draws[parameter.name], unrolled[parameter.name]
        )
        for parameter in space
    }
    marginals |= {name: summarise(draws[name]) for name in posterior.noise.names}
    sampling = _summarise_sampling(drawn.sampled, unrolled, marginals)
    points = trace.positions[..., : posterior.parameter_count].reshape(
        -1, posterior.parameter_count
    )
    thetas = posterior.theta(points)
    modes = survey_modes(drawn.modes, drawn.peaks, trace)
    sample = marking_sample(drawn, modes, sampling.ess)

    mean_point = space.to_unit([marginals[name].mean for name in space.names])
    has_typical_mean = not sample.has_several_modes and (
        not space.joint or space.supports(mean_point)
    )
    last = _last_solves(drawn, points, mean_point if has_typical_mean else None)
    thinning = thin_residuals(trace)
    pointwise = pointwise_log_likelihoods(posterior, thinning)
    criteria, waic_terms = compute_criteria(
        posterior, trace, pointwise, last.mle, mean_point, last.residual_at_mean
    )
    fit = _Fit({}, {}, {}, [], [])
    if not drawn.problem.is_bare:
        fit = _judge_fit(drawn, last.mle, pointwise_groups(posterior, thinning, pointwise))
    sources = sources_of_parameters(sample)
    data_shares = sources.data_shares | data_shares_of_noise(drawn, sampling.ess)

    convergence_failures = checks.convergence_failures(drawn, modes)
    approximation = checks.approximation_bound(drawn, unrolled)
    findings = [
        *convergence_failures,
        *lesser_mode_findings(modes),
        *checks.approximation_findings(drawn, approximation),
        *checks.search_findings(drawn, last.mle),
        *checks.emulator_findings(drawn),
        *checks.chain_findings(drawn, unrolled),
        *checks.border_findings(last.border),
        *fit.misfit_findings,
        *posterior.noise.findings(trace.positions.reshape(-1, posterior.dimension)),
        *sources.findings(space),
        *limit_findings(sample),
        *origin_findings(space),
        *fit.noise_findings,
        *(last.grid.findings() if last.grid else ()),
    ]
    spent = drawn.evaluator.spent() - (spent_before or Counter())
    residual_checks = [measurement.residuals for measurement in fit.measurements.values()]
    emulators = drawn.modes.emulators
    result = Result(
        model=model,
        findings=findings,
        method=drawn.method,
        sampler=drawn.sampler,
        noise=posterior.noise.label,
        converged=not convergence_failures,
        approximate=drawn.method == "emulator",
        fits=all_fit(measurement.misfit for measurement in fit.measurements.values()),
        mle=describe_fit(drawn.problem, last.mle),
        posterior={
            name: replace(marginal, data_share=data_shares[name])
            for name, marginal in marginals.items()
        },
        units={parameter.name: parameter.unit for parameter in space} | posterior.noise.units,
        criteria=criteria,
        residuals=min(
            residual_checks,
            key=lambda check: (check.independent, check.p_value),
            default=check_residuals(np.zeros(1)),
        ),
        measurements=fit.measurements,
        solves=_solves_by_purpose(spent, drawn.sampled),
        rounds=spent["rounds"],
        sampling=sampling,
        emulation=_summarise_emulation(drawn) if emulators else None,
        prior=compare_with_prior(space, thetas),
        prior_led=sources.directions,
        own_priors={
            parameter.name: None
            if space.joint
            else SubjectPrior.of(parameter, draws[parameter.name])
            for parameter in space
        },
        combinations=determined_combinations(space, thetas, sampling.ess),
        search=_summarise_search(drawn.search, drawn.problem),
        modes=modes,
        grid=last.grid,
        approximation=approximation,
        draws=draws,
        bands=fit.bands,
        waic_terms=waic_terms,
        groups={
            "sample_stats": group_of_draws(
                {"log_likelihood": trace.log_likelihood}
                if drawn.problem.is_bare
                else {"rss": trace.rss}
            ),
            **_prior_groups(space, posterior.theta(trace.positions)),
            **fit.groups,
        },
        emulator=drawn.storable_emulator() if emulators else None,
    )
    return result, sample


def with_evidence(result: Result, drawn: Drawn) -> Result:
    """Estimate a model's marginal likelihood, and add it to its result."""
    evaluator = drawn.evaluator
    rounds_before = evaluator.rounds
    evidence = evidence_of(drawn)
    result = result.after_rounds(evaluator.rounds - rounds_before)
    result = replace(result, solves=result.solves | {"evidence": evaluator.solves["evidence"]})
    if evidence is None:
        text = "The chains have moved too little to give the evidence. Allow more draws."
        return result.with_findings([Finding.of("no-evidence", text)])
    if drawn.spares_solver:
        text = (
            "APPROXIMATE: the evidence is the emulator's. It is exact with the default method and "
            "no cap."
        )
        result = result.with_findings([Finding.of("emulated-evidence", text)])
    criteria = replace(
        result.criteria, log_evidence=evidence.value, log_evidence_error=evidence.error
    )
    return replace(result, criteria=criteria)


def without_prior_groups(result: Result) -> Result:
    """Drop the groups that take half the time of writing posterior.nc."""
    kept = {title: group for title, group in result.groups.items() if "prior" not in title}
    return replace(result, groups=kept)


def _last_solves(drawn: Drawn, points: Floats, mean_point: Floats | None) -> _LastSolves:
    """Make the solves that the checks need. They run in lockstep, and so share their rounds."""
    sds = points.std(axis=0) + 1e-300  # a shift is divided by this
    sd_of = dict(zip(drawn.problem.space.names, sds, strict=True))
    algorithms: list[Asking[Any]] = [
        best_fit_of_chains(drawn),
        residual_at(drawn, mean_point),
        grid_error(drawn.peaks[0].model, sd_of),
        failing_border(drawn),
    ]
    return _LastSolves(*drawn.budget.wait(together(algorithms)))


def _judge_fit(drawn: Drawn, mle: Fit, groups: dict[str, Group]) -> _Fit:
    """Find the posterior's bands, and test the residuals of its median curve."""
    problem, peak = drawn.problem, drawn.peaks[0].model
    bands = fit_bands(drawn.posterior, drawn.sampled.trace, mle.residual)
    residual = problem.observations - bands["median"]
    median_fit = LinearModel(drawn.posterior, replace(peak.fit, residual=residual))
    measurements = {}
    for signal, samples, noise, check in zip(
        problem.signals,
        problem.slices,
        drawn.posterior.noise.terms,
        check_signals(median_fit),
        strict=True,
    ):
        measurements[signal.name] = MeasurementFit(
            rms_error=check.rms,
            misfit=misfit_of(signal, residual[samples]),
            unit=signal.unit,
            samples=signal.size,
            noise=noise.label,
            residuals=check,
        )
    misfits = list(misfit_findings(drawn.search.best, residual, peak.fit))
    rejections = list(noise_rejection(median_fit, drawn.search.best))
    return _Fit(bands, groups, measurements, misfits, rejections)


def _solves_by_purpose(spent: Tally, sampled: Sampled) -> dict[str, int]:
    """Count the solves that this run made. Retests are listed only if there were any."""
    solves = {
        "training": spent["training"],
        "optimization": spent["optimization"],
        "sampling": sampled.new_solves,
    }
    if spent[RETEST]:
        solves[RETEST] = spent[RETEST]
    return solves


def _prior_groups(space: ParameterSpace, thetas: Floats) -> dict[str, Group]:
    """Return draws of the prior, and its density at the posterior's draws, as ArviZ names them."""
    uniform = np.random.default_rng(0).random((_PRIOR_DRAWS, len(space)))
    prior_draws = space.from_prior(uniform).T[:, None]  # as one chain
    log_priors = space.log_priors(thetas.reshape(-1, len(space))).T.reshape(-1, *thetas.shape[:2])
    terms = dict(zip(space.names, log_priors, strict=True))
    if space.joint:  # under a name that no parameter can have
        terms["joint prior"] = space.joint(thetas.reshape(-1, len(space))).reshape(thetas.shape[:2])
    return {
        "prior": group_of_draws(dict(zip(space.names, prior_draws, strict=True))),
        "log_prior": group_of_draws(terms),
    }


def _summarise_sampling(
    sampled: Sampled, draws: dict[str, Floats], marginals: dict[str, Marginal]
) -> Sampling:
    """Describe the length of the chains, and what an independent draw has cost."""
    ess = min(marginal.ess or 1.0 for marginal in marginals.values())
    return Sampling(
        chains=len(sampled.trace.positions),
        draws=sampled.trace.length,
        ess=ess,
        mpsrf=mpsrf(np.stack(list(draws.values()), axis=-1)),
        acceptance=_acceptance(sampled.tally),
        seconds=sampled.seconds,
        solves_per_effective_draw=sampled.tally["solves"] / ess,
        seconds_per_effective_draw=sampled.seconds / ess,
    )


def _acceptance(tally: Tally) -> Acceptance:
    """Turn the chains' counts into rates. A stage that accepted nothing was not used."""
    first, second = tally["first stage"], tally["second stage"]
    steps = max(first + second + tally["rejected"], 1)
    corrections = tally["corrections"]
    return Acceptance(
        overall=(first + second) / steps,
        first_stage=first / steps,
        second_stage=second / (steps - first) if second else None,
        correction=tally["corrections accepted"] / corrections if corrections else None,
    )


def _summarise_emulation(drawn: Drawn) -> Emulation:
    """Describe the emulator of the whole box, and that of the main mode."""
    search, local = drawn.search, drawn.main_emulator
    return Emulation(
        target=local.emulator.target,
        log_likelihood_error=local.error,
        hidden_mass=max(local.hidden_mass for local in drawn.modes.emulators),
        subchain_steps=local.pilot.move.steps,
        global_=EmulatorTraining(len(search.design), search.design.failures(), search.accuracy),
        local=EmulatorTraining(len(local.runs), local.runs.failures(), local.accuracy),
    )


def _summarise_search(search: Search, problem: Problem) -> SearchSummary:
    """Describe how many local optimisations were started, and the best optima they found."""
    optima = search.optima.ranked
    listed = []
    for optimum in optima[:_MOST_OPTIMA]:
        parameters = describe_fit(problem, optimum.model.fit)
        rss = parameters.pop("rss", None)
        below_best = search.best.log_density - optimum.model.log_density
        listed.append(LocalOptimum(parameters, rss, below_best, optimum.starts))
    return SearchSummary(
        starts=search.optima.starts,
        emulator_starts=search.emulator_starts,
        distinct_optima=len(optima),
        unfinished=sum(not optimum.model.fit.converged for optimum in optima),
        rugged=not search.is_thorough,
        optima=listed,
    )
