"""Tries the saved bundle on the latest week's orders, beside the champion or the log. No mature label is needed."""

import logging
from dataclasses import dataclass

import numpy as np
from sklearn.metrics import roc_auc_score

from fraudloop.bundle.folder import Bundle
from fraudloop.bundle.shelf import open_bundle, published_id
from fraudloop.control import Outlook, outlook_of
from fraudloop.errors import FraudloopError
from fraudloop.evaluation import Trial
from fraudloop.events import REJECT, REVIEW
from fraudloop.labels import chances_of, latest_days
from fraudloop.scoring import Evidence
from fraudloop.workflow.fit import Fit
from fraudloop.workflow.replay import Replay

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LastWeek:
    trial: Trial
    candidate: Outlook
    champion: Outlook | None  # judged by the candidate's scores and g-functions, as `candidate` is
    champion_id: str | None


def try_on_last_week(fit: Fit, bundle: Bundle) -> LastWeek:
    sample = fit.ledger.sample
    payments = sample[latest_days(sample, 7)]
    weight = payments.sample_weight.to_numpy()
    saved, trained = (Replay.of(model, payments, fit.snapshot) for model in (bundle.model, fit.model))
    chances = saved.chances()
    outlook = outlook_of(bundle.model.policy, saved.orders, weight, saved.ruled)

    champion, champion_outlook = _champion(fit, bundle), None
    if champion:
        theirs = Replay.of(champion.model, payments, fit.snapshot)
        their_chances = theirs.chances()
        # By the champion's beliefs, since a broken candidate would vouch for itself.
        rate, reference_rate = (_chargeback_rate(theirs, each, weight) for each in (chances, their_chances))
        champion_outlook = Outlook(
            outlook.orders,
            float((their_chances * bundle.model.policy.prospects(saved.orders).profit).sum(axis=0) @ weight),
            _chargeback_rate(saved, their_chances, weight),
            *(float(np.average(their_chances[action], weights=weight)) for action in (REVIEW, REJECT)),
        )
    else:
        their_chances = chances_of(payments)
        rate, reference_rate = outlook.chargeback_rate, _chargeback_rate(saved, their_chances, weight)

    evidence = Evidence.of(sample)
    trial = Trial(
        reference="the champion" if champion else "the logged policy",
        reloads_identically=np.array_equal(saved.orders.score, trained.orders.score)
        and np.array_equal(chances, trained.chances()),
        held_out_auc=_held_out_auc(evidence, fit.scorer.held_out),
        frauds=int(sample.fraud.sum()),
        fraud_rate=float(evidence.weight @ evidence.reported / (evidence.weight @ evidence.exposure + 1)),
        orders=len(payments),
        changed_share=float(np.average(np.abs(chances[REJECT] - their_chances[REJECT]), weights=weight)),
        reject_share=outlook.reject_share,
        reference_reject_share=float(np.average(their_chances[REJECT], weights=weight)),
        chargeback_rate=rate,
        reference_chargeback_rate=reference_rate,
        review_share=outlook.review_share,
        ruled_review_share=float(np.average(saved.ruled == REVIEW, weights=weight)),
        review_capacity=fit.settings.policy.review_capacity,
    )
    return LastWeek(trial, outlook, champion_outlook, champion.manifest.id if champion else None)


def _champion(fit: Fit, candidate: Bundle) -> Bundle | None:
    """One from a later week has seen this week's future, so a backfill is compared with the log."""
    if published_id(fit.snapshot.store) in (None, candidate.manifest.id):
        return None
    try:
        champion = open_bundle(fit.snapshot.store)
    except FraudloopError as error:
        log.warning("%s Comparing with the log instead.", error)
        return None
    return champion if champion.manifest.as_of <= candidate.manifest.as_of else None


def _chargeback_rate(judge: Replay, chances: np.ndarray, weight: np.ndarray) -> float:
    prospects = judge.model.policy.prospects(judge.orders)
    charged, settled = (
        (chances * each).sum(axis=0) @ weight for each in (prospects.chargebacks, prospects.settlements)
    )
    return float(charged / max(settled, 1e-9))


def _held_out_auc(evidence: Evidence, score: np.ndarray) -> float | None:
    """An unreported order counts as good only as far as its report would have come by now."""
    weight = evidence.weight * np.where(evidence.reported > 0, 1, evidence.exposure)
    if len(np.unique(evidence.reported[weight > 0])) < 2:
        return None
    return float(roc_auc_score(evidence.reported, score, sample_weight=weight))
