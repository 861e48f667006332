"""Training an emulator where the posterior is."""
