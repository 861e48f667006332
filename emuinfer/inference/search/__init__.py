"""Finding the optima."""
