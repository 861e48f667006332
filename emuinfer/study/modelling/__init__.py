"""From a study's `Inputs` to its parameters, models, states and simulator.

Start at `catalogue.py`, which resolves the keys into models. `model.py` applies a model's bindings
before each solve.
"""
