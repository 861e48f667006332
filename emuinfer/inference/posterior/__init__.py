"""The density to be sampled, and the normal approximations that describe its modes."""
