"""From vessels between pairs of nodes to a tree from each inlet, and the vessels that join them."""

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Vessel

_LinksByNode = dict[Hashable, list[int]]  # the indices of the links that touch each node


class Link(NamedTuple):
    """A vessel between two nodes, in the direction in which it is listed. It has no parent yet."""

    vessel: Vessel
    start: Hashable
    end: Hashable


def vessels_from_links(
    links: Sequence[Link], notes: list[str], inlets: Sequence[str] = ()
) -> list[Vessel]:
    """Give each vessel its parent, and reverse those that are listed towards an inlet.

    Args:
        links: The vessels with their nodes. The result keeps their order.
        notes: Gains a note if any vessel is reversed.
        inlets: The names of vessels that are known to be inlets.
    """
    if not links:
        return []
    links_at = _links_by_node(links)
    connected = _connect(links, links_at, _inlet_nodes(links, links_at, inlets))
    for index, link in enumerate(links):
        if index not in connected:
            raise InputError(
                f"Vessel '{link.vessel.name}' is not connected to the inlet. Check its nodes."
            )
    reversed_names = [vessel.name for vessel in connected.values() if vessel.backwards]
    if reversed_names:
        more = f" and {len(reversed_names) - 1} more" if len(reversed_names) > 1 else ""
        notes.append(
            f"Vessel '{reversed_names[0]}'{more} is listed towards the inlet. Positions and flows "
            "in it count in the listed direction."
        )
    return [connected[index] for index in range(len(links))]


def _links_by_node(links: Sequence[Link]) -> _LinksByNode:
    """Index the links by the nodes at both of their ends."""
    links_at: _LinksByNode = defaultdict(list)
    for index, link in enumerate(links):
        if link.start == link.end:
            raise InputError(
                f"Vessel '{link.vessel.name}' starts and ends at one node. Correct either end."
            )
        links_at[link.start].append(index)
        links_at[link.end].append(index)
    return links_at


def _connect(
    links: Sequence[Link], links_at: _LinksByNode, inlet_nodes: list[Hashable]
) -> dict[int, Vessel]:
    """Search breadth first from the inlets, and return the vessels reached, by their indices.

    The first vessel to reach a node is the parent of those that leave it, and any later one joins
    that vessel. A vessel is reversed only once nothing else leads on.
    """
    first_to_reach: dict[Hashable, str | None] = dict.fromkeys(inlet_nodes)
    connected: dict[int, Vessel] = {}
    # The inlets' vessels go first, so that none is reached from inside the network.
    leading_on = deque(links_at[node][0] for node in inlet_nodes)
    leading_back: deque[int] = deque()
    while leading_on or leading_back:
        index = leading_on.popleft() if leading_on else leading_back.popleft()
        if index in connected:
            continue
        vessel, start, end = links[index]
        if start not in first_to_reach or (end in inlet_nodes and start not in inlet_nodes):
            vessel, start, end = _reverse(vessel), end, start
        parent, joins = first_to_reach[start], first_to_reach.get(end)
        connected[index] = replace(vessel, parent=parent, joins=joins)
        if end not in first_to_reach:
            first_to_reach[end] = vessel.name
            for neighbour in links_at[end]:
                queue = leading_on if links[neighbour].start == end else leading_back
                queue.append(neighbour)
    return connected


def _inlet_nodes(
    links: Sequence[Link], links_at: _LinksByNode, inlet_names: Sequence[str]
) -> list[Hashable]:
    """Return the nodes by which blood enters. A free end is a node that only one vessel touches.

    They are the free ends of the named vessels, and any other at which a vessel with no load
    starts. If none is named there must be just one: the free end with no load or, failing that, the
    one at which a vessel starts.
    """
    free_ends = {node: links[indices[0]] for node, indices in links_at.items() if len(indices) == 1}
    unloaded = [node for node, link in free_ends.items() if not link.vessel.windkessel]
    unloaded_starts = [node for node in unloaded if free_ends[node].start == node]
    named_ends: dict[str, Hashable] = {}
    for node, link in free_ends.items():
        if link.vessel.name in inlet_names:
            named_ends.setdefault(link.vessel.name, node)
    if named_ends:
        inlet_nodes = {*named_ends.values(), *unloaded_starts}
        return [node for node in free_ends if node in inlet_nodes]

    if len(unloaded) == 1:
        candidates = unloaded
    elif unloaded:
        candidates = unloaded_starts
    else:
        candidates = [node for node, link in free_ends.items() if link.start == node]
    if not candidates:
        raise InputError(
            "The network has no inlet. The blood must enter by one vessel, which starts at a node "
            "that no other vessel touches."
        )
    if len(candidates) > 1:
        first, second = (free_ends[node].vessel.name for node in candidates[:2])
        raise InputError(
            f"Vessels '{first}' and '{second}' both start at a free end. If both are inlets, give "
            "each its [[inlet]]. If one is an outlet, turn it round or list its load."
        )
    return candidates


def _reverse(vessel: Vessel) -> Vessel:
    """Swap a vessel's ends, and record that its file lists it the other way."""
    return replace(vessel, backwards=True, radius=vessel.outlet_radius, radius_out=vessel.radius)
