"""Lumped elements, which have no waves. Their units are mmHg, ml and s.

    element       The interface: an element holds blood, passes it on, or does both.
    chamber       An atrium or a ventricle.
    valve         A valve that is a pair of resistances, and one that is an orifice.
    vessel        A compliance, with the resistance and the inertance that follow it.
    arrangement   Elements in a row or a ring, one of which may be the network.

Each element's file has its equations, and the function that solves them for one step. Those
functions are plain Python, and `kernels.lumped` compiles them.
"""
