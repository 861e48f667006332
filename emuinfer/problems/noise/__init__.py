"""Models of the noise: how a measured signal may differ from the simulator's output.

Each is one file with a `SignalNoise`, and one line here. Importing this list compiles nothing.
"""

MODELS = {
    "iid": "independent:IndependentNoise",
    "correlated": "correlated:correlated_noise",
    "student-t": "student:StudentNoise",
    "log-normal": "lognormal:LogNormalNoise",
    "poisson": "poisson:PoissonNoise",
    "own": "own:OwnNoise",
}
OWN = "own"  # chosen by giving a signal its `log_likelihood`
AUTO = "auto"  # "iid" where the residuals show independence, and "correlated" elsewhere
# The default of a signal that is no plain series: "iid" unless the residuals reject independence.
UNLESS_REJECTED = "iid unless rejected"
BY_DATA = (AUTO, UNLESS_REJECTED)
NOISES = (*(name for name in MODELS if name != OWN), AUTO)  # as users choose them
NORMAL = ("iid", "correlated", *BY_DATA)
