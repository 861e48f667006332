"""The compiled loops of the solver. No other part of `haemodynamics` imports numba.

Each module begins with its equations. This is a good order in which to read them:

    mesh           The arrays that a solve works in, and the units of the kernels.
    stepping       The rule in time.
    walls          The wall laws.
    scheme         Mass and momentum inside the vessels: one implicit step.
    coefficients   The scheme's coefficients, from the sizes of the vessels.
    joints         The balance of flows where spans meet.
    ports          Windkessels, and inlets of flow or pressure.
    lumped         Chambers, valves and lumped vessels.
    spectra        Outlets of any impedance; `trees` gives that of a structured tree.
    probes         What is recorded.
    beat           The loop over the steps of one beat, and the ways in which it can fail.
    state          The state between beats, and its first guess.
    periodic       The iteration to the periodic state. `solve_periodic` is the entry point.

The kernels are compiled with reassociation, so even a change in the order of statements can move
the last digits of a solve.
"""
