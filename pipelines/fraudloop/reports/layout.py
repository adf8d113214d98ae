"""Lays out payments and the entities that they share, for a drawing."""

import math
from typing import Any

import numpy as np

from fraudloop.features.definitions.spec import label

_MARGIN, _ROOM_FOR_A_NAME = 30, 90


def network(payments: list[dict[str, Any]], entities: list[dict[str, Any]], size: tuple[int, int]) -> dict[str, Any]:
    """Gives each its place, `at`. A payment has `transaction_id`, and an entity `entity` and its `payments`' ids."""
    import networkx as nx  # slow to import, and an answer in words draws nothing

    graph: Any = nx.Graph()
    graph.add_nodes_from(ids := [each["transaction_id"] for each in payments])
    for place, entity in enumerate(entities):
        graph.add_edges_from((place, each) for each in entity["payments"] if each in ids)
    spots = nx.spring_layout(graph, k=2 / len(graph) ** 0.5, iterations=300, seed=0)
    at = dict(zip(spots, scaled(np.array(list(spots.values())), size).tolist(), strict=True))
    placed: list[dict[str, Any]] = [
        each | {"at": at[place], "name": None} for place, each in enumerate(entities) if place in at
    ]
    for each in placed:  # the most shared come first, and are named where there is room
        if all(math.dist(each["at"], other["at"]) > _ROOM_FOR_A_NAME for other in placed if other["name"]):
            each["name"] = label(each["entity"])
    return {
        "edges": [(at[one], at[other]) for one, other in graph.edges],
        "payments": [each | {"at": at[each["transaction_id"]]} for each in payments],
        "entities": placed,
    }


def scaled(points: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Each column to fill its side of the drawing."""
    span = np.ptp(points, axis=0)
    shares = np.where(span > 0, (points - points.min(axis=0)) / np.maximum(span, 1e-12), 0.5)
    return np.asarray(_MARGIN + shares * (np.array(size) - 2 * _MARGIN)).round(1)
