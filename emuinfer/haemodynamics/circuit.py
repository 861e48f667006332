"""A network as a circuit of resistors, which tells roughly where a steady flow goes.

Each vessel carries the difference of its end pressures over its resistance, and the flows balance
at each node. With the incidence matrix D, which gives each vessel's drop from the nodes' pressures,

    (Dᵀ R⁻¹ D + G) p = supplies + G p_drain

where R holds the vessels' resistances, and G the conductances from some nodes to their drains.
"""

from collections.abc import Mapping

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.network import Network

# This share of the least resistance of a vessel is added to every drain's. So a drain of no
# resistance holds its pressure to about a millionth, and G stays finite.
_SHORT_CIRCUIT = 1e-6


def poiseuille_resistances(network: Network, viscosity: float) -> Floats:
    """Return each vessel's resistance 8μL/(πr⁴), with r the geometric mean of its listed radii."""
    shape_factors = np.array(
        [vessel.length / (vessel.radius * vessel.outlet_radius) ** 2 for vessel in network.vessels]
    )
    return 8 / np.pi * viscosity * shape_factors


def steady_flow(
    network: Network,
    resistances: Floats,
    supplies: Mapping[int, float],
    drains: Mapping[int, tuple[float, float]],
) -> tuple[Floats, Floats]:
    """Return the flow in each vessel, and the pressure at each of the network's nodes.

    Args:
        network: It numbers the vessels and the nodes.
        resistances: Of each vessel.
        supplies: For some nodes, the flow into them.
        drains: For at least one node, a resistance and the pressure that it leads to.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    vessel_count, node_count = len(network), len(network) + len(network.inlets)
    vessels, nodes = np.tile(np.arange(vessel_count), 2), network.starts + network.ends
    signs = np.repeat([1.0, -1.0], vessel_count)
    incidence = sparse.csr_array((signs, (vessels, nodes)), shape=(vessel_count, node_count))
    flows_from_pressures = sparse.diags_array(1 / resistances) @ incidence

    # A vessel that joins another leaves its node unused. A drain there keeps the matrix regular.
    conductances = np.where(np.isin(np.arange(node_count), nodes), 0.0, 1.0)
    sources = np.zeros(node_count)
    sources[list(supplies)] = list(supplies.values())
    for node, (resistance, pressure) in drains.items():
        conductances[node] = 1 / (resistance + _SHORT_CIRCUIT * resistances.min())
        sources[node] += conductances[node] * pressure

    matrix = incidence.T @ flows_from_pressures + sparse.diags_array(conductances)
    pressures = spsolve(matrix.tocsc(), sources)
    return flows_from_pressures @ pressures, pressures
