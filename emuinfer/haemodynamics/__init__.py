"""The 1D model of blood flow in a network of elastic vessels. Units are CGS, except where stated.

docs/physics.md has the equations. The modules are, from the description of a model to its result:

    What is solved   network, physics, stenosis
    Inlets           inlet, waveform, ejection
    Hearts           ventricle and circulation, which arrange the elements of `lumped`
    Outlets          windkessel, structured_tree
    The whole        model (as it is listed), configuration (for one solve), circuit (mean flows)
    The grid         segments, spans, grid, elimination
    The solve        solver and tabulation, with the compiled `kernels`
    The result       solution, quantities, mechanics, pumping
"""
