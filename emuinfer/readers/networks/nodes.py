"""From vessels between pairs of nodes to a tree from each inlet, and the vessels that join them."""

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Vessel


class Link(NamedTuple):
    """A vessel as it is listed. Its parent is not known yet."""

    vessel: Vessel
    start: Hashable
    end: Hashable


def vessels_from_links(
    links: Sequence[Link], notes: list[str], inlets: Sequence[str] = ()
) -> list[Vessel]:
    """Walk out from the inlets. A vessel is turned round only where nothing else leads on.

    `inlets` names vessels that are known to be such.
    """
    touching: dict[Hashable, list[int]] = defaultdict(list)
    for index, link in enumerate(links):
        if link.start == link.end:
            raise InputError(
                f"Vessel '{link.vessel.name}' starts and ends at one node. Correct either end."
            )
        touching[link.start].append(index)
        touching[link.end].append(index)
    if not links:
        return []
    entries = _inlets(links, touching, inlets)
    reached_by: dict[Hashable, str | None] = dict.fromkeys(entries)
    placed: dict[int, Vessel] = {}
    forwards, backwards = deque[int](), deque[int]()

    def arrive(node: Hashable) -> None:
        for index in touching[node]:
            (forwards if links[index].start == node else backwards).append(index)

    # The inlets' own vessels go first, so that none is reached from inside the network.
    forwards += (touching[node][0] for node in entries)
    while forwards or backwards:
        index = (forwards or backwards).popleft()
        if index in placed:
            continue
        vessel, start, end = links[index]
        if start not in reached_by or (end in entries and start not in entries):
            vessel, start, end = _turned(vessel), end, start
        placed[index] = replace(vessel, parent=reached_by[start], joins=reached_by.get(end))
        if end not in reached_by:
            reached_by[end] = vessel.name
            arrive(end)
    for index, link in enumerate(links):
        if index not in placed:
            raise InputError(
                f"Vessel '{link.vessel.name}' is not connected to the inlet. Check its nodes."
            )
    if turned := [vessel.name for vessel in placed.values() if vessel.backwards]:
        more = f" and {len(turned) - 1} more" if len(turned) > 1 else ""
        notes.append(
            f"Vessel '{turned[0]}'{more} is listed towards the inlet. Positions and flows in it "
            "count in the listed direction."
        )
    return [placed[index] for index in range(len(links))]


def _inlets(
    links: Sequence[Link], touching: dict[Hashable, list[int]], named: Sequence[str]
) -> list[Hashable]:
    """Return the free ends of the named vessels, and any other at which one starts with no load.

    With none named there is one: the free end with no load or, failing that, where a vessel starts.
    """
    free = {node: links[own[0]] for node, own in touching.items() if len(own) == 1}
    unloaded = [node for node, link in free.items() if not link.vessel.windkessel]
    starting = [node for node in unloaded or free if free[node].start == node]
    own = {
        link.vessel.name: node for node, link in reversed(free.items()) if link.vessel.name in named
    }
    if own:
        others = set(starting) & set(unloaded)
        return [node for node in free if node in own.values() or node in others]
    if len(candidates := unloaded if len(unloaded) == 1 else starting) == 1:
        return candidates
    if not candidates:
        raise InputError(
            "The network has no inlet. The blood must enter by one vessel, which starts at a node "
            "that no other vessel touches."
        )
    first, second = (free[node].vessel.name for node in candidates[:2])
    raise InputError(
        f"Vessels '{first}' and '{second}' both start at a free end. If both are inlets, give "
        "each its [[inlet]]. If one is an outlet, turn it round or list its load."
    )


def _turned(vessel: Vessel) -> Vessel:
    ends = {"radius": vessel.outlet_radius, "radius_out": vessel.radius}
    return replace(vessel, backwards=True, **ends)  # type: ignore[arg-type]
