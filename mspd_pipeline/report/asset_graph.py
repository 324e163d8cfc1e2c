"""Places the assets in rows, each below everything that it depends on."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import pandas as pd

_NODE_WIDTH, _NODE_HEIGHT = 138, 28
_GAP, _ROW_PITCH, _MARGIN = 12, 66, 8
_LANE_WIDTH = 2  # the room that an edge takes in a row which it passes through
_SWEEPS = 6

# An asset, or with a row number a point on the edges that leave it.
Slot = tuple[str, int]


class Node(NamedTuple):
    name: str
    x: float  # of the centre
    y: float
    status: str
    monthly: bool
    frozen: bool


@dataclass(frozen=True)
class Graph:
    nodes: list[Node]
    edges: list[str]  # SVG paths
    width: float
    height: float
    node_width: int = _NODE_WIDTH
    node_height: int = _NODE_HEIGHT


def lay_out(assets: pd.DataFrame) -> Graph:
    deps = direct_dependencies(dict(zip(assets["asset"], assets["deps"], strict=True)))
    depth: dict[str, int] = {}
    for name, own in deps.items():
        depth[name] = max((depth[dep] + 1 for dep in own), default=0)
    links: dict[tuple[Slot, Slot], None] = {}
    for name, own in deps.items():
        for dep in own:
            route = [*((dep, row) for row in range(depth[dep], depth[name])), (name, depth[name])]
            links |= dict.fromkeys(pairwise(route))

    widths = {slot: _LANE_WIDTH for link in links for slot in link} | dict.fromkeys(
        depth.items(), _NODE_WIDTH
    )
    rows = [[slot for slot in widths if slot[1] == row] for row in range(max(depth.values(), default=0) + 1)]
    centres = _untangle(rows, widths, list(links))
    half = max(sum(widths[slot] + _GAP for slot in row) for row in rows) / 2 + _MARGIN

    def place(slot: Slot) -> tuple[float, float]:
        return centres[slot] + half, _MARGIN + _NODE_HEIGHT / 2 + slot[1] * _ROW_PITCH

    edges = []
    for upper, lower in links:
        (x0, y0), (x1, y1) = place(upper), place(lower)
        top, bottom, middle = y0 + _NODE_HEIGHT / 2, y1 - _NODE_HEIGHT / 2, (y0 + y1) / 2
        edges.append(f"M{x0:g} {y0:g}V{top:g}C{x0:g} {middle:g} {x1:g} {middle:g} {x1:g} {bottom:g}V{y1:g}")
    nodes = [
        Node(row.asset, *place((row.asset, depth[row.asset])), row.status, row.monthly, row.frozen)
        for row in assets.itertuples()
    ]
    return Graph(nodes, edges, 2 * half, 2 * _MARGIN + _NODE_HEIGHT + (len(rows) - 1) * _ROW_PITCH)


def direct_dependencies(deps: dict[str, list[str]]) -> dict[str, list[str]]:
    """Without those that another dependency already implies. `deps` is in dependency order."""
    ancestors: dict[str, set[str]] = {}
    direct = {}
    for name, own in deps.items():
        implied = {ancestor for dep in own for ancestor in ancestors[dep]}
        ancestors[name], direct[name] = implied | set(own), [dep for dep in own if dep not in implied]
    return direct


def _untangle(
    rows: list[list[Slot]], widths: dict[Slot, int], links: list[tuple[Slot, Slot]]
) -> dict[Slot, float]:
    """Each slot's centre, after sorting the rows by the mean position of their neighbours."""
    centres: dict[Slot, float] = {}

    def pack(row: list[Slot]) -> None:
        left = -sum(widths[slot] + _GAP for slot in row) / 2
        for slot in row:
            centres[slot] = left + (widths[slot] + _GAP) / 2
            left += widths[slot] + _GAP

    def pull(slot: Slot) -> float:
        near = [centres[b if a == slot else a] for a, b in links if slot in (a, b)]
        return fmean(near or [centres[slot]])

    for row in rows:
        pack(row)
    for row in (*rows, *reversed(rows)) * _SWEEPS:
        row.sort(key=pull)
        pack(row)
    return centres
