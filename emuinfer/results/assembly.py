"""How one model's result is drawn from its chains."""

from dataclasses import replace
from typing import Any

import numpy as np

from emuinfer.assessment.bands import fit_bands
from emuinfer.assessment.convergence import Marginal, summarise
from emuinfer.assessment.criteria import compute_criteria
from emuinfer.assessment.diagnostics import mpsrf
from emuinfer.assessment.discretisation import grid_error
from emuinfer.assessment.fit import all_fit, misfit_findings, relative_misfit
from emuinfer.assessment.learning import (
    compare_with_prior,
    determined_combinations,
)
from emuinfer.assessment.modes import describe_fit, describe_search, lesser_modes, survey_modes
from emuinfer.assessment.pointwise import log_likelihoods, pointwise_groups, thinned_further
from emuinfer.assessment.pooling.next_subject import origin_findings
from emuinfer.assessment.pooling.subjects import OwnPrior
from emuinfer.assessment.prior_led import at_limits, sources_of_parameters
from emuinfer.assessment.residuals import check_signals, noise_rejection
from emuinfer.core.arrays import Floats, Group
from emuinfer.core.findings import Finding
from emuinfer.designs.evaluator import RETEST
from emuinfer.engine.best_fit import best_fit_of_chains, residual_at
from emuinfer.engine.border import failing_border
from emuinfer.engine.evidence import evidence_of
from emuinfer.engine.stages import Drawn
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.sampling.runner import Sampled
from emuinfer.inference.search.linear import LinearModel
from emuinfer.machinery.asking import Asking, together
from emuinfer.machinery.files import plain
from emuinfer.problems.space import ParameterSpace
from emuinfer.report.netcdf import by_draw
from emuinfer.results import checks
from emuinfer.results.result import Result
from emuinfer.results.sources import data_shares_of_noise, steady_sample

_PRIOR_DRAWS = 1000


def assemble_result(drawn: Drawn, spent: Tally) -> Result:
    """Judge the chains. `spent` is what the evaluator had solved before this run began."""
    settings, sampled, posterior = drawn.settings, drawn.sampled, drawn.posterior
    problem, stages, trace = drawn.problem, drawn.modes.stages, sampled.trace
    draws, is_approximate = trace.draws(posterior), drawn.method == "emulator"
    marginals = {name: summarise(chains) for name, chains in draws.items()}
    points = trace.positions[..., : posterior.parameters].reshape(-1, posterior.parameters)
    thetas, modes = posterior.theta(points), survey_modes(drawn.modes, drawn.peaks, trace)
    sampling = _sampling(sampled, draws, marginals)
    sample = steady_sample(drawn, modes, sampling["ess"])
    mean = problem.space.to_unit(thetas.mean(axis=0))
    widths = dict(zip(problem.space.names, points.std(axis=0) + 1e-300, strict=True))
    last_solves: list[Asking[Any]] = [
        best_fit_of_chains(drawn),
        residual_at(drawn, None if sample.has_several_modes else mean),
        grid_error(drawn.peaks[0].model, widths),
        failing_border(drawn),
    ]
    mle, at_mean, grid, border = drawn.budget.wait(together(last_solves))
    pointwise = log_likelihoods(posterior, thin := thinned_further(trace))
    criteria, terms = compute_criteria(posterior, trace, pointwise, mle, mean, at_mean)
    bands = fit_bands(posterior, trace, mle.residual)
    residual = problem.observations - bands["median"]
    median = LinearModel(posterior, replace(drawn.peaks[0].model.fit, residual=residual))
    tests, rejection = check_signals(median), noise_rejection(median, drawn.search.best)
    misfits = [
        relative_misfit(signal.values, residual[part], signal.absolute_sd)
        for signal, part in zip(problem.signals, problem.slices, strict=True)
    ]
    learnt = compare_with_prior(problem.space, thetas)
    sources = sources_of_parameters(sample)
    shares = sources.data_shares | data_shares_of_noise(drawn, sampling["ess"])
    failures, bound = checks.obstacles(drawn, modes), checks.backed_bound(drawn, draws)
    findings = [
        *failures,
        *lesser_modes(modes),
        *checks.of_approximation(drawn, bound),
        *checks.of_search(drawn, mle),
        *checks.of_emulator(drawn),
        *checks.of_chains(drawn, draws),
        *checks.of_border(border),
        *misfit_findings(drawn.search.best, residual, drawn.peaks[0].model.fit),
        *posterior.noise.findings(trace.positions.reshape(-1, posterior.dimension)),
        *sources.findings(problem.space),
        *at_limits(sample),
        *origin_findings(problem.space),
        *rejection,
        *(grid.findings() if grid else ()),
    ]
    solves = drawn.evaluator.spent() - spent
    return Result(
        method=drawn.method,
        sampler=stages[0].pilot.move.name if stages else settings.exact_sampler,
        noise=posterior.noise.label,
        converged=not failures,
        approximate=is_approximate,
        findings=findings,
        mle=describe_fit(problem.space, mle),
        posterior={name: replace(m, data_share=shares[name]) for name, m in marginals.items()},
        units={parameter.name: parameter.unit for parameter in problem.space}
        | posterior.noise.units,
        criteria=criteria,
        residuals=min(tests, key=lambda check: (check.independent, check.p_value)),
        solves={
            "training": solves["training"],
            "optimization": solves["optimization"],
            "sampling": sampled.new_solves,
        }
        | ({RETEST: solves[RETEST]} if solves[RETEST] else {}),
        rounds=solves["rounds"],
        sampling=sampling,
        emulation=_emulation(drawn) if stages else None,
        noise_rejected=any(finding.code == "noise-rejected" for finding in findings),
        fits=all_fit(misfits),
        measurements={
            term.signal.name: {
                "rms_error": check.rms,
                "misfit": misfit,
                "unit": term.signal.unit,
                "samples": term.signal.size,
                "noise": term.label,
                "residuals": check,
            }
            for term, check, misfit in zip(posterior.noise.terms, tests, misfits, strict=True)
        },
        prior=learnt,
        prior_led=sources.directions,
        own_priors={own.name: OwnPrior.of(own, draws[own.name]) for own in problem.space},
        combinations=determined_combinations(problem.space, thetas, sampling["ess"]),
        search=plain(describe_search(drawn.search)),
        modes=modes,
        grid=grid,
        approximation=bound,
        draws=draws,
        sample=sample,
        bands=bands,
        waic_terms=terms,
        groups={"sample_stats": by_draw({"rss": trace.rss})}
        | _prior_groups(problem.space, posterior.theta(trace.positions))
        | pointwise_groups(posterior, thin, pointwise),
        emulator=stages[0].emulator if stages else None,
    )


def _prior_groups(space: ParameterSpace, thetas: Floats) -> dict[str, Group]:
    """Return draws of the prior, and its density at the posterior's, as ArviZ names them."""
    drawn = space.from_prior(np.random.default_rng(0).random((_PRIOR_DRAWS, len(space))))
    logs = space.log_priors(thetas.reshape(-1, len(space))).T.reshape(-1, *thetas.shape[:2])
    groups = {"prior": drawn.T[:, None], "log_prior": logs}
    return {
        title: by_draw(dict(zip(space.names, own, strict=True))) for title, own in groups.items()
    }


def _sampling(
    sampled: Sampled, draws: dict[str, Floats], marginals: dict[str, Marginal]
) -> dict[str, Any]:
    tally = sampled.tally
    first, second = tally["first stage"], tally["second stage"]
    steps = max(first + second + tally["rejected"], 1)
    ess = min(marginal.ess or 1.0 for marginal in marginals.values())
    return {
        "chains": len(sampled.trace.positions),
        "draws": sampled.trace.length,
        "ess": ess,
        "mpsrf": mpsrf(np.stack(list(draws.values()), axis=-1)),
        "acceptance": {
            "overall": (first + second) / steps,
            "first_stage": first / steps,
            "second_stage": second / (steps - first) if second else None,
            "correction": (
                tally["corrections accepted"] / tally["corrections"]
                if tally["corrections"]
                else None
            ),
        },
        "seconds": sampled.seconds,
        "solves_per_effective_draw": tally["solves"] / ess,
        "seconds_per_effective_draw": sampled.seconds / ess,
    }


def _emulation(drawn: Drawn) -> dict[str, Any]:
    whole, local = drawn.search, drawn.stage
    return {
        "target": local.emulator.target,
        "log_likelihood_error": local.error,
        "hidden_mass": max(stage.hidden for stage in drawn.modes.stages),
        "subchain_steps": local.pilot.move.steps,
        "global": {
            "runs": len(whole.design),
            "failed": whole.design.failures(),
            "accuracy": whole.accuracy,
        },
        "local": {
            "runs": len(local.runs),
            "failed": local.runs.failures(),
            "accuracy": local.accuracy,
        },
    }


def with_evidence(result: Result, drawn: Drawn) -> Result:
    """Give a result its evidence."""
    before, evidence = drawn.evaluator.rounds, evidence_of(drawn)
    result = result.after_rounds(drawn.evaluator.rounds - before)
    solves = result.solves | {"evidence": drawn.evaluator.solves["evidence"]}
    if evidence is None:
        text = "The chains have moved too little to give the evidence. Allow more draws."
        return replace(result, solves=solves).with_findings([Finding.of("no-evidence", text)])
    criteria = replace(
        result.criteria, log_evidence=evidence.value, log_evidence_error=evidence.error
    )
    text = (
        "APPROXIMATE: the evidence is the emulator's. It is exact with the default method and no "
        "cap."
    )
    found = [Finding.of("emulated-evidence", text)] if drawn.spares_solver else []
    return replace(result, criteria=criteria, solves=solves).with_findings(found)
