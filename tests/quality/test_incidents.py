"""Faults that do not hide one another are injected together, since each run of the checks takes a second."""

import pytest

from benchmarks.incidents import CORRUPTING, HARMLESS, Incident, masking
from benchmarks.merchants import HEALTHY
from fraudloop.quality.suites import load_checks
from fraudloop.simulation.exports import SETTINGS
from tests.quality.merchants import BEGAN, a_merchant, a_store, check, named

pytestmark = pytest.mark.slow

INCIDENTS = {
    incident.cause: incident
    for incident in (
        *CORRUPTING,
        *HARMLESS,
        Incident("One card tried over and over", "ids-concentrated", "transactions", masking("card_id", 4, "c1")),
        Incident("Every answer a decline", "bank-answers-wrong", "outcomes", masking("bank", 1, "declined")),
        Incident("A rule rejects a fifth", "stops-unusual", "decisions", masking("action", 5, "reject")),
        Incident(
            "A fifth of disputes match nothing",
            "disputes-partly-orphaned",
            "disputes",
            lambda rows: rows.assign(transaction_id=rows.transaction_id.str.replace("[12]$", "x\\g<0>", regex=True)),
        ),
    )
}
BLOCKING = [
    [
        "amount-unit",
        "feature-lost",
        "ids-collapsed",
        "bank-answers-wrong",
        "chances-untrue",
        "disputes-silent",
    ],
    ["payments-duplicated", "actions-impossible", "disputes-orphaned"],
    ["payments-missing", "log-missing", "disputes-backdated"],
]
WARNING = [
    [
        *(
            "amounts-not-positive",
            "feature-thinning",
            "column-thinning",
            "ids-concentrated",
            "ids-renumbered",
        ),
        *("exploration-stopped", "delay-shifted", "clock-shifted", "amounts-shifted", "categories-shifted"),
        *("numbers-shifted", "score-stuck", "authorization-dropped"),
    ],
    ["stops-unusual", "exploration-stopped", "score-shifted", "disputes-partly-orphaned"],
    ["channel-missing", "numbers-stuck"],
    ["volume-dropped"],
]


def test_a_healthy_merchant_hears_only_of_its_chargeback_rate(tmp_path):
    report = check(a_merchant(tmp_path))

    assert set(named(report)) == {"network-limit"}
    assert not report.blocked
    on_indicators = [check for check in load_checks(tmp_path) if check.stream is None]
    pages = "".join(page.read_text() for page in report.data_docs.with_suffix("").iterdir())
    assert [check.name for check in on_indicators if f"{check.name}:" not in pages] == ["bundle-old"]


@pytest.mark.parametrize("causes", BLOCKING, ids=lambda causes: causes[0])
def test_what_would_corrupt_training_blocks_and_is_named_first(tmp_path, causes):
    report = check(a_merchant(tmp_path, [INCIDENTS[cause] for cause in causes]))

    assert set(causes) <= set(named(report, "block"))
    assert report.findings[0].check == causes[0]
    assert 0 <= (report.findings[0].since - BEGAN.date()).days <= 2


@pytest.mark.parametrize("causes", WARNING, ids=lambda causes: causes[0])
def test_the_rest_only_warns(tmp_path, causes):
    report = check(a_merchant(tmp_path, [INCIDENTS[cause] for cause in causes]))

    assert set(causes) <= set(named(report, "warn"))
    assert not report.blocked


@pytest.mark.parametrize(
    ("name", "week"),
    [
        ("A trade shop, with Easter and May holidays", 16),
        ("A two-week attack, reported within five days", 22),
    ],
)
def test_a_holiday_or_the_calm_after_an_attack_does_not_block(tmp_path, name, week):
    (merchant,) = (each for each in HEALTHY if each.name == name)
    store = a_store(tmp_path, SETTINGS, **merchant.exports(merchant.scenario, week))

    assert named(check(store, merchant.scenario.week_start(week)), "block") == []


def test_a_feed_that_loses_most_disputes_blocks(tmp_path):
    report = check(a_merchant(tmp_path, [INCIDENTS["disputes-dried-up"]]))

    assert set(named(report, "block")) == {"disputes-dried-up"}
    assert "disputes-unusual" in named(report, "warn")
