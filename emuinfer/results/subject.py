"""What a study adds to a model's result: physical quantities, and whether they can be believed."""

from dataclasses import replace

import numpy as np

from emuinfer.assessment.contrasts import Estimate
from emuinfer.assessment.prior_led import sources_of_derived
from emuinfer.engine.stages import Drawn
from emuinfer.machinery.files import plain
from emuinfer.results.network import predict_network, spread_draws
from emuinfer.results.result import Result
from emuinfer.study import physiology
from emuinfer.study.predictions import Predictions, WholeNetwork, unit_of
from emuinfer.study.study import Study


def with_subject(result: Result, study: Study, whole: WholeNetwork, drawn: Drawn) -> Result:
    """Predict the whole network, and judge the result as a physiologist."""
    if predictions := predict_network(whole, drawn):
        result = _with_derived(result, predictions, drawn).after_rounds(predictions.solves > 0)
    inputs, model = study.inputs, whole.model
    # A draw, since the middle of a lag that wraps round the beat may be no value that it takes.
    trace = drawn.sampled.trace
    best = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    values = model.values(drawn.posterior.theta(trace.positions[best]))
    return result.with_findings(
        [
            *physiology.of_measurements(inputs, model, values, result.measurements),
            *physiology.implausible_pressure(inputs, result.derived),
            *physiology.free_level(inputs),
        ]
    )


def _with_derived(result: Result, predictions: Predictions, drawn: Drawn) -> Result:
    assert result.sample
    thetas = drawn.posterior.theta(spread_draws(drawn.sampled.trace.positions, drawn.settings))
    sources = sources_of_derived(result.sample, thetas[predictions.solved], predictions.derived)
    return replace(
        result.with_findings(sources.findings(drawn.problem.space)),
        derived={
            name: plain(Estimate.of(values))
            | {"unit": unit_of(name), "data_share": sources.data_shares[name]}
            for name, values in predictions.derived.items()
        },
        prior_led=result.prior_led | sources.directions,
        predictions=predictions,
        solves=result.solves | {"prediction": predictions.solves},
    )
