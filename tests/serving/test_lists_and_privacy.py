"""What on-call can do between versions, and what must never be recorded."""

import itertools

import pandas as pd
import pytest

from tests.cli import answer
from tests.production.servers import eventually
from tests.production.workspaces import everything, new_orders, served

CARD = "4111111111111111"


def test_a_card_is_blocked_and_freed_with_no_new_version_and_both_are_on_record(client, home, tmp_path):
    [order], numbers = new_orders(1), itertools.count()

    def rule():
        return client.post("/decide", json=order | {"transaction_id": next(numbers), "card_id": CARD}).json()["rule"]

    assert rule() is None
    answer("list", "add", "card_id", "4111 1111 1111 1111", "--by", "on-call", "--reason", "stolen", "--home", home)
    eventually(lambda: rule() == "blocked card_id")
    pd.DataFrame([order | {"card_id": CARD}]).to_csv(tmp_path / "order.csv", index=False)
    assert answer("decide", tmp_path / "order.csv", "--out", tmp_path / "out.csv", "--home", home)["reject"] == 1
    answer("list", "remove", "card_id", CARD, "--home", home)
    eventually(lambda: rule() is None)

    changes = answer("list", "show", "--home", home)["changes"]
    assert [(each["added"], each["why"]) for each in changes] == [(True, "stolen"), (False, "No reason was given.")]
    assert CARD not in (home / "history" / "lists.json").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("add", "card", "c-1"), 'Did you mean "card_id"?'),
        (("add", "device_id", "unknown"), "placeholder"),
        (("remove", "card_id", "c-1"), "not on the list"),
    ],
)
def test_a_list_change_that_would_do_nothing_or_harm_is_refused(trained, words, cause):
    assert cause in answer("list", *words, "--home", trained, status=1)["error"]


def test_a_card_number_sent_as_another_id_is_never_written_and_still_counts_as_that_id(start, home):
    first, second = (order | {"account_id": CARD, "device_id": "5555 5555 5555 4444"} for order in new_orders(2))
    with start() as client:
        client.post("/decide", json=first)
        journal = "".join(path.read_text() for path in home.glob("journal/*.jsonl"))
    with start() as client:
        after_a_restart = client.post("/decide", json=second).json()

    assert first["transaction_id"] in journal
    assert "4111" not in journal
    assert "5555 " not in journal
    assert served(home).account_id.str.startswith("card_").all()
    pd.DataFrame([first, second]).to_csv(home / "both.csv", index=False)
    answer("decide", home / "both.csv", "--out", home / "out.csv", "--home", home)
    assert pd.read_csv(home / "out.csv").score[1] == pytest.approx(after_a_restart["score"])


@pytest.mark.parametrize(
    "misnamed", [{"type": "inquiry"}, {"reason_code": "13.1"}, {"Kind": "fraud_warning"}, {"resaon": "x"}, {"x": "won"}]
)
def test_a_dispute_with_a_misnamed_field_is_refused_and_not_taken_for_a_fraud_chargeback(start, home, misnamed):
    dispute = {"transaction_id": "misnamed", "reported_at": "2025-06-01T00:00:00Z"}
    with start() as client:
        refused = client.post("/disputes", json=dispute | misnamed)
        harmless = client.post(
            "/disputes", json=dispute | {"transaction_id": "noted", "note": "called", "currency": "USD"}
        )

    assert (refused.status_code, harmless.status_code) == (422, 204)
    assert list(refused.json()["fields"]) == list(misnamed)
    assert {"misnamed", "noted"} & set(everything(home).disputes.transaction_id) == {"noted"}
