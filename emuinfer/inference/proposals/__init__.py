"""Compiled MCMC moves on the emulated posterior, and the pilot runs that tune them."""
