"""The density to be sampled: priors, and models of the noise."""
