"""Priors, likelihoods, optimisation and the samplers."""
