"""The statistics that judge a posterior once it has been sampled. They know no blood flow.

Have the chains converged, and on the right distribution?
    `diagnostics` has R-hat and the effective sample sizes, and `convergence` the rule for stopping.
    `agreement` compares two sets of chains, and `modes` weighs each mode. `emulator_error` and
    `discretisation` bound what the emulator and the solver's grid do to the answer.

Does the model fit?
    `misfit` judges the outputs and `residuals` the noise. `predictive` has the bands, the
    replicates and the pointwise log-likelihoods.

Which model is better?
    `criteria` has AIC to WAIC, `evidence` the marginal likelihood, and `selection` the choice.

What did the data teach?
    `prior_comparison` sets each posterior beside its prior. `data_share` and `prior_led` find the
    numbers that the priors set, and `identifiability` those that the data cannot separate.

What matters, and what should be measured next?
    `sobol` has the sensitivity indices, over a `prior_region`. `expected_information` ranks new
    measurements.

How do subjects differ?
    `contrasts` compares subjects and groups, and `pooling` infers their population.
"""
