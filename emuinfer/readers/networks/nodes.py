"""From vessels between pairs of nodes to a tree, with the vessels that close loops in it."""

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


def vessels_from_links(links: Sequence[Link], notes: list[str]) -> list[Vessel]:
    """Walk out from the inlet. A vessel is turned round only where nothing else leads on."""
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
    inlet = _inlet(links, touching)
    reached_by: dict[Hashable, str | None] = {inlet: None}
    placed: dict[int, Vessel] = {}
    forwards, backwards = deque[int](), deque[int]()

    def arrive(node: Hashable) -> None:
        for index in touching[node]:
            (forwards if links[index].start == node else backwards).append(index)

    arrive(inlet)
    while forwards or backwards:
        index = (forwards or backwards).popleft()
        if index in placed:
            continue
        vessel, start, end = links[index]
        if start not in reached_by:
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


def _inlet(links: Sequence[Link], touching: dict[Hashable, list[int]]) -> Hashable:
    """It is the one free end with no load or, failing that, the one at which a vessel starts."""
    free = {node: links[own[0]] for node, own in touching.items() if len(own) == 1}
    unloaded = [node for node, link in free.items() if not link.vessel.windkessel]
    starting = [node for node in unloaded or free if free[node].start == node]
    if len(candidates := unloaded if len(unloaded) == 1 else starting) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(
            "The network has no inlet. The blood must enter by one vessel, which starts at a node "
            "that no other vessel touches."
        )
    first, second = (free[node].vessel.name for node in candidates[:2])
    raise InputError(
        f"Vessels '{first}' and '{second}' both start at a free end, and a network has one inlet. "
        "If one is an outlet, turn it round or list its load; or join both to a common parent."
    )


def _turned(vessel: Vessel) -> Vessel:
    ends = {"radius": vessel.outlet_radius, "radius_out": vessel.radius}
    return replace(vessel, backwards=True, **ends)  # type: ignore[arg-type]
