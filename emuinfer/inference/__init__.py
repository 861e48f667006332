"""The methods of inference: the posterior, its optimisation, emulator training and MCMC.

These words have one meaning throughout the package:

- A *solve* is a call of the simulator, and a *run* is its parameters and outputs.
- A *point* holds the parameters in scaled coordinates, in which their box is the unit cube.
- A *position* is a point followed by the hyperparameters of the noise, also in the unit cube.
- `theta` holds the parameters in their own units.
- A *residual* is the observations less the simulator's output.

A function that returns `Asking[...]` is a generator. It yields the solves that it needs and is sent
their outcomes, so that several algorithms can share a batch (see `machinery.asking`).
"""
