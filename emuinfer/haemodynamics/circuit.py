"""A network as a circuit of resistors, which tells roughly where a steady flow goes."""

from collections.abc import Mapping

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.network import Network

_SHORT_CIRCUIT = 1e-6  # of the least resistance of a vessel


def poiseuille_resistances(network: Network, viscosity: float) -> Floats:
    """Return that of each vessel at its listed size."""
    sizes = np.array([v.length / (v.radius * v.outlet_radius) ** 2 for v in network.vessels])
    return 8 / np.pi * viscosity * sizes


def steady_flow(
    network: Network,
    resistances: Floats,
    supplies: Mapping[int, float],
    drains: Mapping[int, tuple[float, float]],
) -> tuple[Floats, Floats]:
    """Return the flow in each vessel, and the pressure at each of the network's nodes.

    `supplies` are the flows into some nodes. `drains` join others, through a resistance, to a
    pressure; at least one is needed.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    count, size = len(network), len(network) + len(network.inlets)
    places = np.tile(np.arange(count), 2), network.starts + network.ends
    drops = sparse.csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, size))
    flows = sparse.diags_array(1 / resistances) @ drops
    leaks, supplied = 1.0 * ~np.isin(np.arange(size), places[1]), np.zeros(size)
    supplied[list(supplies)] = list(supplies.values())
    for node, (resistance, pressure) in drains.items():
        leaks[node] = 1 / (resistance + _SHORT_CIRCUIT * resistances.min())
        supplied[node] += leaks[node] * pressure
    pressures = spsolve((drops.T @ flows + sparse.diags_array(leaks)).tocsc(), supplied)
    return flows @ pressures, pressures
