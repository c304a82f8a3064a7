"""Where each bus is drawn: at its geodata, or else so that distances resemble those in the graph."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from pp_drcc.validation import Floats, Ints

_MOST_FOR_SPRINGS = 200  # networkx's layouts take time in the square of the buses, or worse.
_PIVOTS = 50


def bus_positions(net: Any, edges: Ints) -> Floats:
    """A row (x, y) per bus. `edges` holds pairs of positions in net.bus."""
    given = np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(net.bus))])
    needed = given[net.bus.in_service.to_numpy(bool)]
    if np.isfinite(needed).all() and np.ptp(needed, axis=0).any():
        return given
    return _graph_layout(len(net.bus), edges)


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError, IndexError):
        return np.nan, np.nan


def _graph_layout(size: int, edges: Ints) -> Floats:
    import networkx as nx

    graph = nx.empty_graph(size)
    graph.add_edges_from(edges.tolist())
    # Unseen ties keep islands side by side.
    nx.add_star(graph, [min(part) for part in sorted(nx.connected_components(graph), key=len, reverse=True)])
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    positions = _pivot_scaling(nx.to_scipy_sparse_array(graph, range(size)))
    # Leaves of one bus are equally far from everything, and would hide each other.
    positions += np.random.default_rng(0).normal(scale=0.004 * np.ptp(positions), size=positions.shape)
    if size > _MOST_FOR_SPRINGS:
        return positions
    relaxed = nx.kamada_kawai_layout(graph, pos=dict(enumerate(positions)))
    return np.array([relaxed[bus] for bus in range(size)])


def _pivot_scaling(adjacency: Any) -> Floats:
    """Multidimensional scaling of the hops from a few far-apart buses (Brandes and Pich's Pivot MDS)."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    adjacency = csr_matrix(adjacency.tocoo())
    adjacency.indices, adjacency.indptr = (
        adjacency.indices.astype(np.int32),
        adjacency.indptr.astype(np.int32),
    )
    hops = [dijkstra(adjacency, indices=0)]
    while len(hops) < min(_PIVOTS, adjacency.shape[0]):
        hops.append(dijkstra(adjacency, indices=np.min(hops, axis=0).argmax()))
    squares = np.array(hops).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    positions = vectors[:, :2] * np.sqrt(values[:2])
    return positions / np.abs(positions).max()
