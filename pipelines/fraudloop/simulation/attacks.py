"""Attacks that come on top of the usual orders, and one burst of good customers that only looks like an attack."""

import numpy as np
import pandas as pd

from fraudloop.simulation.people import CATEGORIES
from fraudloop.simulation.scenario import Scenario

CARD_TESTING, GOOD_BURST = "card testing", "good burst"
_LOOKS = [("toys", 3, 170.0), ("beauty", 2, 120.0), ("sports", 4, 220.0), ("home", 1, 300.0)]  # category, items, amount


def as_attack(checkouts: pd.DataFrame, scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
    """Turns honest checkouts into the scenario's attack. Its aged accounts hide it from the scorer."""
    count, kind = len(checkouts), scenario.attack
    category, items, amount = _LOOKS[scenario.attack_look % len(_LOOKS)]
    identity = checkouts.stranger + 2 * scenario.orders_per_week  # no customer or guest has it
    attack = checkouts.assign(
        **dict.fromkeys(("account", "card", "device", "address"), identity),
        scheme=kind,
        # Its emails must look like those of old customers, or their length would give it away.
        email_number=checkouts.customer if kind != GOOD_BURST else identity,
        account_age_days=rng.uniform(200, 900, count),
        category=CATEGORIES.index(category),
        items=items + rng.poisson(1, count),
        basket=amount * rng.lognormal(0, 0.25, count),
    )
    if kind == "rotating ring":  # a few orders for each device and account, and no look but a dear basket
        device, account = (identity - identity % each for each in (4, 2))
        return attack.assign(device=device, account=account, category=checkouts.category, items=checkouts["items"])
    if kind == CARD_TESTING:
        return attack.assign(basket=rng.uniform(1, 5, count), items=1, category=CATEGORIES.index("games"))
    return attack.assign(account_age_days=0.0) if kind == GOOD_BURST else attack
