"""Models of one signal's noise, a file for each, and their product over all signals."""
