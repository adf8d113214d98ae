"""The daily refresh: the live bundle with what today's early labels show, and today's rules and lists."""

import json
import logging
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fraudloop.bundle.folder import Bundle, renew_graph
from fraudloop.bundle.manifest import MANIFEST, Manifest
from fraudloop.bundle.model import Model
from fraudloop.bundle.store import bundle_folder, is_kept, open_bundle, published_id
from fraudloop.control import Rulebook
from fraudloop.core.errors import FraudloopError
from fraudloop.core.jsonable import jsonable, to_json
from fraudloop.core.progress import begin_step
from fraudloop.core.webhook import Webhook
from fraudloop.core.weeks import midnight, to_ms
from fraudloop.features import Context, StoredPast
from fraudloop.features.offline.stored import MEMORY
from fraudloop.gate.first_seen import record_first_seen
from fraudloop.gate.refresh import judge_refresh
from fraudloop.gate.scored import ScoredWeek
from fraudloop.labels import latest_days
from fraudloop.reports.data_checks import stored_checks
from fraudloop.reports.page import render
from fraudloop.reports.patterns import pattern_figures, pattern_in_words, patterns_in_words
from fraudloop.store import Store
from fraudloop.store.files import DRAFT
from fraudloop.store.snapshot import Snapshot
from fraudloop.store.tables import CandidateRow
from fraudloop.training.data import TrainingData
from fraudloop.training.patterns import RecentOrders, find_patterns, refit_short_term
from fraudloop.workflow import publishing
from fraudloop.workflow.candidates import add_candidate, report_folder, write_report
from fraudloop.workflow.deciding import chosen_bundle
from fraudloop.workflow.history import update_history

log = logging.getLogger(__name__)


def refresh_bundle(data: TrainingData) -> tuple[CandidateRow, dict[str, Any]]:
    """The refreshed version and its report's figures. Where nothing has changed, that is the version in use."""
    begin_step("Looking for emerging patterns")
    store = data.snapshot.store
    with store.catalogue.lock("run"):
        candidate, summary = _make_refresh(data)
    if candidate.refreshes and candidate.bundle_id != published_id(store):
        publishing.publish_refresh(store, candidate)
    _alert(store, candidate, summary)
    update_history(store, data.snapshot.last_batch, data)
    return candidate, summary


def _make_refresh(data: TrainingData) -> tuple[CandidateRow, dict[str, Any]]:
    snapshot, store = data.snapshot, data.snapshot.store
    live = chosen_bundle(store, None)
    parent = publishing.find_candidate(store, live.manifest.id)
    _check_the_date(snapshot.as_of, parent)
    recent, rulebook = RecentOrders.of(data, live.model), Rulebook.of(data.settings, data.keyed)
    model = replace(live.model, patterns=find_patterns(data, live.model, recent), rulebook=rulebook)
    model, graph = replace(model, short_term=refit_short_term(data, model, recent)), _renewed_graph(data, live)
    unchanged = model.daily_parts == live.model.daily_parts and graph is None
    bundle = live if unchanged else _write_bundle(store, live, model, graph)
    summary = _summarize(data, recent, bundle, live, model)
    return parent if unchanged else _register(snapshot, bundle, parent, summary), summary


def _renewed_graph(data: TrainingData, live: Bundle) -> Context | None:
    """As of the day's start, so that a second refresh of one day changes nothing."""
    today, past = midnight(data.snapshot.as_of.date()), StoredPast(data.snapshot, live.model.spec, data.keyed)
    if not live.model.spec.graph or to_ms(today) <= live.context_ms:
        return None
    return Context.at(
        to_ms(today), past.orders(today - MEMORY, today), past.frauds(today, today), past.spec, live.timing
    )


def _check_the_date(as_of: datetime, live: CandidateRow) -> None:
    if as_of > datetime.now(UTC):
        raise FraudloopError(f"{as_of:%Y-%m-%d} is in the future. Give an as-of date that has come.")
    if as_of < (made := live.known_until):
        raise FraudloopError(
            f"Version {live.version} was made as of {made:%Y-%m-%d}, so it cannot be refreshed as of an earlier date."
        )


def _write_bundle(store: Store, live: Bundle, model: Model, graph: Context | None) -> Bundle:
    with TemporaryDirectory(prefix=DRAFT, dir=store.workspace.home) as draft:
        folder = Path(shutil.copytree(live.folder, Path(draft, "bundle"), ignore=shutil.ignore_patterns(MANIFEST)))
        model.save_daily_parts(folder)
        if graph:
            renew_graph(folder, graph)
        manifest = Manifest.seal(folder, live.manifest.as_of, live.keyed.fingerprint, live.manifest.lineage)
        if not is_kept(store, manifest.id):
            store.files.add_folder(bundle_folder(manifest.id), folder)
    return open_bundle(store, manifest.id)


def _summarize(data: TrainingData, recent: RecentOrders, bundle: Bundle, live: Bundle, made: Model) -> dict[str, Any]:
    rows = latest_days(recent.payments, 7)
    payments, features = recent.payments[rows], recent.features[rows]

    def scored(model: Model) -> ScoredWeek:
        return ScoredWeek.of_features(model, payments, features, data.snapshot).under(model.rulebook)

    before = scored(live.model)
    saved = before if bundle is live else scored(bundle.model)
    weekly = scored(live.model.weekly) if live.model.patterns or live.model.short_term else before
    summary = {
        "bundle_id": bundle.manifest.id,
        "refreshes": live.manifest.id,
        "as_of": data.snapshot.as_of,
        "currency": bundle.facts["currency"],
        "verdict": judge_refresh(
            saved, before, weekly, live.model if bundle is live else made, data.settings.publishing.tolerated_loss
        ),
        "patterns": [pattern_figures(each, data, recent, saved) for each in made.patterns],
        "short_term": made.short_term and _most_telling(made),
        "early_labels": [
            {"kind": each.kind, "signs": each.observed.sum(), "expected": each.expected.sum(), **vars(each.reliability)}
            for each in recent.labels
        ],
        "rules": [rule.name for rule in made.rulebook.rules],
    }
    return dict(json.loads(to_json(summary)))


def _most_telling(model: Model) -> list[str]:
    """What the short-term model reads most, in words."""
    gains: Any = model.short_term.booster.feature_importance("gain") if model.short_term else []
    return [model.spec.words[name] for gain, name in sorted(zip(gains, model.spec.names, strict=True))[:-4:-1] if gain]


def _register(snapshot: Snapshot, bundle: Bundle, parent: CandidateRow, summary: dict[str, Any]) -> CandidateRow:
    from fraudloop.registry import Registry  # MLflow takes seconds to import, and a quiet day never needs it

    store, bundle_id = snapshot.store, bundle.manifest.id
    if known := store.catalogue.candidate(bundle_id):
        return known
    record_first_seen(store, bundle.model.rulebook, snapshot.as_of)
    write_report(store, summary, render("refresh", summary, pattern_in_words=pattern_in_words))
    report, checks = report_folder(store, bundle_id), stored_checks(store, snapshot.as_of)
    version = Registry(store.workspace).register_refresh(bundle, summary, report, checks)
    brief = {
        "recipe": None,  # no walk-forward may take it for a weekly run
        "refreshes": parent.bundle_id,
        "refreshed_as_of": summary["as_of"],
        "patterns": jsonable(bundle.model.patterns),
    }
    log.info("Registered the refresh as version %s", version)
    return add_candidate(store, summary, version, parent.as_of, parent.summary | brief)


def _alert(store: Store, candidate: CandidateRow, summary: dict[str, Any]) -> None:
    """Once for each day on which a kind of pattern was found. An alert that was not taken is sent again."""
    keys = [f"pattern/{each['kind']}/{each['found_on']}" for each in summary["patterns"]]
    news = [each for each, key in zip(summary["patterns"], keys, strict=True) if not store.catalogue.has_alert(key)]
    if not news or (webhook := Webhook.from_environment()) is None:
        return
    state = publishing.why_not_live(store, candidate)
    heading = f"fraudloop found an emerging pattern. Version {candidate.version} "
    heading += f"is not published: {state}" if state else "answers it, and is live."
    if webhook.post(f"{heading}\n\n{patterns_in_words(news, summary['currency'])}"):
        for key in keys:
            store.catalogue.add_alert(key)
