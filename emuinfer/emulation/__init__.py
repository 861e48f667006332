"""Gaussian-process emulators of a simulator, and the region where it fails."""
