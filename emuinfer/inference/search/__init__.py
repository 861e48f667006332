"""The search for the optima of the posterior, and for mass along its ridges."""
