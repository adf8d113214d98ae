"""The gate for a daily refresh. Its models are those already live, so only the size and cost of the change matter."""

import numpy as np

from fraudloop.bundle.model import Model
from fraudloop.core.events import REJECT, REVIEW
from fraudloop.gate.guards import Guard, Verdict, outcome_of, verdict_of
from fraudloop.gate.scored import ScoredWeek

_MOST_CHANGED, _MOST_GOOD_REJECTED = 0.10, 0.02  # shares of all orders


def judge_refresh(
    saved: ScoredWeek, live: ScoredWeek, weekly: ScoredWeek, made: Model, tolerated_loss: float
) -> Verdict:
    """Each holds the latest week's orders, `weekly` with no pattern. `made` is the refresh before it was saved."""
    weight, ours, theirs = saved.payments.sample_weight.to_numpy(), saved.propensities(), live.propensities()
    policy, change = saved.model.policy, ours - theirs
    profit = policy.expected(saved.orders).profit
    gain = (change * profit).sum(axis=0) @ weight / max(abs((theirs * profit).sum(axis=0) @ weight), 1e-9)
    # Small daily steps must not add up unseen, so the cost in good orders counts from the weekly version.
    since_weekly, good = ours[REJECT] - weekly.propensities()[REJECT], 1 - saved.orders.score
    changed, good_rejected, further, ruled_reviews = (
        float(np.average(each, weights=weight))
        for each in (np.abs(change[REJECT]), since_weekly * good, change[REJECT] * good, saved.ruled == REVIEW)
    )
    intact = saved.model.daily_parts == made.daily_parts
    return verdict_of(
        [
            Guard(
                "Reload",
                outcome_of(hold=not intact),
                f"The saved patterns, short-term model and rules are {'intact' if intact else 'damaged'}.",
            ),
            Guard(
                "Expected profit",
                outcome_of(hold=gain < -2 * tolerated_loss, review=gain < -tolerated_loss / 2),
                f"On the last seven days' orders it expects to earn {gain:+z.1%} against the live bundle.",
            ),
            Guard(
                "Shift in decisions",
                outcome_of(review=changed > _MOST_CHANGED or (good_rejected > _MOST_GOOD_REJECTED and further > 0)),
                f"The two differ on rejecting {changed:.1%} of those orders (limit {_MOST_CHANGED:.0%}). "
                f"Beyond the weekly scores, it rejects {max(good_rejected, 0):.1%} that are expected to be good "
                f"(limit {_MOST_GOOD_REJECTED:.0%}).",
            ),
            Guard(
                "Review load",
                outcome_of(hold=ruled_reviews > policy.capacity.share),
                f"Its rules send {ruled_reviews:.1%} to review, with a capacity of {policy.capacity.share:.1%}.",
            ),
        ]
    )
