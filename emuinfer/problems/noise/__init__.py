"""Noise models, which say how a measured signal may differ from the simulator's output.

Start with base.py, which has the interface `SignalNoise` and the terms that all models use.
joint.py joins the models of all signals into one likelihood, and compiled_likelihood.py lets
compiled samplers call it. Each model's module gives its likelihood and its priors:

| Name | Module |
|---|---|
| iid | independent.py |
| correlated | correlated.py, which chooses spectral.py, autoregressive.py or smooth.py |
| student-t | student.py |
| log-normal | lognormal.py |
| poisson | poisson.py |
| A signal's `covariance` | covariance.py |
| A signal's `limits` | censored.py |
| A signal's `log_likelihood` | user_defined.py |
| `Problem.from_log_likelihood` | bare.py |

A new model is one module with a `SignalNoise`, and one line in `MODELS`. That lists them as text,
so that importing this package compiles nothing.
"""

# These are chosen by an argument of the signal, and not by name. Results store the labels.
USER_DEFINED, KNOWN_COVARIANCE, CENSORED = "own", "known covariance", "censored"
BARE = "none"  # that of a problem that is given by its log-likelihood
_IMPLIED = (USER_DEFINED, KNOWN_COVARIANCE, CENSORED, BARE)

# Each value is "module:callable", which takes a `Signal` and a `Context`.
MODELS = {
    "iid": "independent:IndependentNoise",
    "correlated": "correlated:correlated_noise",
    "student-t": "student:StudentNoise",
    "log-normal": "lognormal:LogNormalNoise",
    "poisson": "poisson:PoissonNoise",
    KNOWN_COVARIANCE: "covariance:KnownCovarianceNoise",
    CENSORED: "censored:CensoredNoise",
    USER_DEFINED: "user_defined:UserDefinedNoise",
    BARE: "bare:BareLikelihood",
}

# Two choices leave it to the best fit's residuals whether the noise is "iid" or "correlated".
AUTO = "auto"  # "correlated", unless the residuals show that they are independent
UNLESS_REJECTED = "iid unless rejected"  # "iid", unless the residuals reject independence
CHOSEN_BY_RESIDUALS = (AUTO, UNLESS_REJECTED)

NOISES = (*(name for name in MODELS if name not in _IMPLIED), AUTO)  # the names that users may give
NORMAL_NOISES = ("iid", "correlated", *CHOSEN_BY_RESIDUALS)  # those of additive, normal noise
