"""The training of local emulators where the posterior has its mass."""
