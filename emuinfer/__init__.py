"""Exact Bayesian inference for 1D blood-flow models, accelerated by emulators."""
