import json
import re

import pytest

from fraudloop.config import Settings
from fraudloop.control import Rulebook
from fraudloop.core.errors import FraudloopError
from fraudloop.core.events import APPROVE, REJECT, REVIEW
from fraudloop.core.hashing import KeyedHash

KEYED = KeyedHash("test")


def rulebook(*rules):
    table = {
        "features": {"numeric": ["items"]},
        "policy": {
            "rules": [{"name": name, "when": when, "action": action} for name, when, action in rules],
            "lists": {"blocked": ["Thief@Example.com", "4111 1111 1111 1111"]},
        },
    }
    return Rulebook.of(Settings.model_validate(table), KEYED)


RULES = rulebook(
    ("staff", 'email_domain == "shop.example"', "allow"),
    ("blocked", 'listed("blocked", email) or listed("blocked", card_id)', "reject"),
    ("bulk", "items > 20 and score > 0.01", "review"),
)


@pytest.mark.parametrize(
    ("order", "match"),
    [
        ({"email": "ann@shop.example", "items": 50.0}, ("staff", APPROVE)),
        ({"email": "thief@example.com "}, ("blocked", REJECT)),
        ({"card_id": f"card_{KEYED.text('4111111111111111')}"}, ("blocked", REJECT)),
        ({"items": 21.0}, ("bulk", REVIEW)),
        ({"items": 20.0}, None),
        ({}, None),
    ],
)
def test_the_first_rule_that_matches_decides(order, match):
    assert Rulebook.from_dict(RULES.to_dict(), KEYED).first_match(order, score=0.5) == match


def test_a_list_ships_only_as_keyed_hashes():
    shipped = json.dumps(RULES.to_dict()).lower()

    assert "thief" not in shipped
    assert "4111" not in shipped


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ("amont > 5", 'Did you mean "amount"?'),
        ("amount >", "syntax error"),
        ('amount > "large"', "type mismatch"),
        ("amount", "true or false"),
        ('listed("blokced", email)', 'no list "blokced"'),
        ('email == "thief@example.com"', "under [policy.lists]"),
        ("$random() > 0.5", "two ways"),
        ("is_fraud", "unknown symbol"),
        ('__import__("os")', "unknown symbol"),
    ],
)
def test_a_wrong_rule_is_refused_when_it_is_loaded(when, message):
    with pytest.raises(FraudloopError, match='"mine"') as refusal:
        rulebook(("mine", when, "reject"))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("when", "matching", "other"),
    [
        ('ip == "203.0.113.7"', {"ip": "203.0.113.7"}, {"ip": "203.0.113.8"}),
        (
            "'Acct-9' == account_id and items > 1",
            {"account_id": "Acct-9", "items": 2.0},
            {"account_id": "acct-9", "items": 2.0},
        ),
        ('device_id in ["dev\\"1", "dev-2"]', {"device_id": 'dev"1'}, {}),
        ('ip not in ["203.0.113.7"] and segment == "ip == \'x\'"', {"segment": "ip == 'x'"}, {"ip": "203.0.113.7"}),
        ('ip_block == "203.0.113"', {"ip": "203.0.113.9"}, {"ip": "203.0.114.9"}),
        ('account_id.as_lower == "acct-9"', {"account_id": "ACCT-9"}, {}),
    ],
)
def test_a_personal_value_in_a_rule_decides_as_written_and_ships_only_as_a_hash(when, matching, other):
    settings = Settings.model_validate(
        {"features": {"numeric": ["items"]}, "policy": {"rules": [{"name": "mine", "when": when, "action": "reject"}]}}
    )
    shipped = Rulebook.of(settings, KEYED).to_dict()

    loaded = Rulebook.from_dict(shipped, KEYED)
    assert (loaded.first_match(matching, 0.5), loaded.first_match(other, 0.5)) == (("mine", REJECT), None)
    assert not re.search(r"203\.|acct-|dev-", json.dumps([shipped, settings.procedure()]), re.IGNORECASE)
