"""An inverse problem, stated in terms that suit any simulator.

A `Problem` (problem.py) joins three things:

- the unknowns: `Parameter` (parameter.py, tails.py), and their map to the unit cube (space.py);
- the data: `Signal` (signal.py), with a model of its noise (the package `noise`);
- the model: a `Simulator` (simulator.py), which wraps a Python function (function.py), an external
  program (program.py, output_table.py) or a served model (umbridge.py). faults.py decides whether
  a failed solve is due to the parameters or to the machine.

candidate.py describes a measurement that has not yet been made.
"""
