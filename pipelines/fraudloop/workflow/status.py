"""What is stored and what is live. It reads no event and opens no bundle."""

from collections import Counter
from datetime import datetime
from typing import Any

from fraudloop.bundle.store import bundle_folder, published_id, report_name
from fraudloop.reports import HISTORY_PAGE
from fraudloop.store import Store


def status_of(store: Store, at: datetime | None = None) -> dict[str, Any]:
    """With `at`, `published` is the bundle that was live at that instant."""
    catalogue, root = store.catalogue, store.files.root
    candidates = {
        row.bundle_id: {
            "bundle_id": row.bundle_id,
            "version": row.version,
            "as_of": row.as_of,
            "refreshes": row.refreshes,
            "verdict": row.verdict,
            "passed": row.passed,
            "reasons": row.summary["reasons"],
            "bundle": root / bundle_folder(row.bundle_id),
            "report": root / report_name(row.bundle_id),
        }
        for row in catalogue.candidates()
    }
    history = [
        {name: getattr(row, name) for name in ("bundle_id", "how", "who", "why", "published_at")}
        for row in catalogue.publications()
        if at is None or row.published_at <= at
    ]
    live = (history[-1]["bundle_id"] if history else None) if at else published_id(store)
    rows: Counter[str] = Counter()
    for file in catalogue.event_files():
        rows[file.stream] += file.rows
    return {
        "workspace": store.workspace.home,
        "published": candidates.get(live or ""),
        "history": f"{store.files.location}/{HISTORY_PAGE}" if store.files.read(HISTORY_PAGE) else None,
        "candidates": list(candidates.values()),
        "publications": history,
        "batches": len(catalogue.batches()),
        "stored_rows": dict(rows),
    }
