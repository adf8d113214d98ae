"""Issuers and trust signals, through the commands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fraudloop
from fraudloop.evaluation.trust_lift import trust_lift
from tests.gate.shop import WEEKS, Shop, orders_of


@pytest.mark.slow
def test_the_report_measures_the_lift_of_trust_signals_and_names_the_issuer_that_declines_most(tmp_path):
    shop, rng = Shop(tmp_path, "[policy]\ntrust_signals = true\ntrust_signals_holdout = 0.3"), np.random.default_rng(0)

    def with_banks(orders, lift=0.0):
        issuer = np.where(orders.card_id.str[-1] < "3", "strict", "easy")
        authorized = rng.random(len(orders)) < np.where(issuer == "strict", 0.7, 0.85) + lift
        return orders.assign(
            issuer=issuer,
            ip_country="de",
            bank=np.where(authorized, "authorized", "declined"),
            fraud=orders.fraud & authorized,
        )

    first, coming = shop.export(with_banks(orders_of())).run(), orders_of(WEEKS, 1, 6_000)
    decided = shop.decide(with_banks(coming).drop(columns="bank"), first)
    sent = decided.sent_trust_signals.eq(True).to_numpy()
    second = shop.export(with_banks(coming, 0.08 * sent), decided).run(WEEKS + 1)

    assert first["summary"]["trust_lift"] is None
    lift, issuers = second["summary"]["trust_lift"], second["summary"]["issuers"]["issuer"]
    assert 0 < lift["low"] < 0.08 < lift["high"]
    assert [each["name"] for each in issuers] == ["strict", "easy"]
    assert issuers[0]["declined"] == pytest.approx(0.3, abs=0.025)
    assert "Trust signals" in Path(second["report"]).read_text()
    assert decided.sent_trust_signals.isna().eq(decided.action == "reject").all()
    assert decided.sent_trust_signals.dropna().mean() == pytest.approx(0.7, abs=0.02)
    checkout, orders = fraudloop.load_bundle(first["bundle"]), with_banks(coming)[:60].to_dict("records")
    payloads = [json.loads(each) if isinstance(each, str) else None for each in decided.trust_signals[:60]]
    assert [checkout.decide(order).trust_signals for order in orders] == payloads
    assert {"risk_band": "very low", "country": "DE"} in payloads


def test_the_lifts_interval_covers_the_truth_though_declines_are_retried_and_the_holdout_changes():
    def lift(seed):
        rng, later = np.random.default_rng(seed), np.arange(4_000) >= 2_000
        sent = rng.random(4_000) < np.where(later, 0.9, 0.5)
        authorized = rng.random(4_000) < np.where(later, 0.6, 0.85) + 0.03 * sent
        ids = np.arange(4_000).astype(str)
        tries = pd.DataFrame(
            {"session_id": ids, "transaction_id": ids, "sent_trust_signals": sent, "authorized": authorized}
        )
        tries = tries.assign(bundle_id=later.astype(str), bank="answered", sample_weight=1.0)
        return trust_lift(pd.concat([tries, tries[~authorized], tries[~authorized]], ignore_index=True))

    # At 95%, fewer than 53 of 60 would cover once in a hundred times.
    assert sum(each.low < 0.03 < each.high for each in map(lift, range(60))) >= 53
