"""The compiled loops of the solver. No other part of `haemodynamics` imports numba."""
