"""Gaussian-process emulators of a simulator, and a classifier of where the simulator fails.

`emulator` is the place to begin. It reduces the outputs to principal components, for which
`fitting` fits the Gaussian process that `process` defines and evaluates.
"""
