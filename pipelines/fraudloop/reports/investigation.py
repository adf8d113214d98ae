"""The figures and the drawing of `fraudloop investigate`."""

from typing import Any

import numpy as np
import pandas as pd

from fraudloop.graph import Cluster
from fraudloop.reports.layout import network, scaled

_DRAWN_PAYMENTS = 300
_WIDTH, _HEIGHT = 1_000, 560
_SHOWN = ["transaction_id", "hops", "label", "why", "occurred_at", "amount", "action"]


def cluster_figures(cluster: Cluster, *, reveal: bool) -> dict[str, Any]:
    """Unless `reveal` is set, an entity is named by the start of its keyed hash."""
    payments, links = cluster.payments, cluster.links
    stored = payments.set_index("transaction_id")
    entities = [
        {
            "entity": entity,
            "value": str(stored.at[ids.iloc[0], entity]) if reveal and entity in stored else _masked(key),
            "payments": ids.tolist(),
        }
        for (entity, key), ids in links.groupby(["entity", "key"]).transaction_id
    ]
    totals = payments.groupby("label", observed=False).amount.agg(payments="size", amount="sum")
    return {
        "payments": payments[_SHOWN].to_dict("records"),
        "entities": sorted(entities, key=lambda each: -len(each["payments"])),
        "events": cluster.events.to_dict("records"),
        "hubs": [
            {"entity": each.entity, "value": _masked(each.key), "orders": each.orders}
            for each in cluster.hubs.itertuples()
        ],
        "totals": totals.to_dict("index"),
        "truncated": cluster.truncated,
    }


def drawing(figures: dict[str, Any]) -> dict[str, Any]:
    """Places the nearest payments and the entities that they share, and on a timeline them and their events."""
    drawn = network(figures["payments"][:_DRAWN_PAYMENTS], figures["entities"], (_WIDTH, _HEIGHT))
    ids = {each["transaction_id"] for each in drawn["payments"]}
    events = [dict(each) for each in figures["events"] if each["transaction_id"] in ids]
    instants = [*(each["occurred_at"] for each in drawn["payments"]), *(each["at"] for each in events)]
    times = pd.to_datetime(instants, format="ISO8601")
    for each, x in zip(
        (*drawn["payments"], *events), scaled(np.c_[(times - times.min()).total_seconds()], (_WIDTH,)), strict=True
    ):
        each["time"] = x[0]
    return drawn | {"events": events, "days": [f"{each:%Y-%m-%d}" for each in (times.min(), times.max())]}


def _masked(key: int) -> str:
    return f"#{key % 16**6:06x}"
