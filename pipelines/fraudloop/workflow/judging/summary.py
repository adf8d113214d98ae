"""Gathers the figures of the weekly report. `report.json` is this, and the HTML is drawn from it alone."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fraudloop.arrays import weighted_quantile
from fraudloop.bundle.folder import Bundle
from fraudloop.control.methods import Thresholds
from fraudloop.evaluation import (
    Evaluation,
    certainly,
    chance_disagreements,
    judge,
    rolling_accuracy,
)
from fraudloop.reports import figures
from fraudloop.weeks import WEEK
from fraudloop.workflow.fit import Fit
from fraudloop.workflow.judging.assumptions import assumptions_of
from fraudloop.workflow.judging.trial import try_on_last_week
from fraudloop.workflow.judging.walk_forward import WalkForward, walk_forward

# An earlier fit that knew much less than today's says little about today's, so it cannot hold a candidate.
_FEWEST_FRAUDS, _SMALLEST_SHARE = 100, 0.2
_REJECTED_PER_FRAUD = np.array([5, 3.5, 2.5, 1.8, 1.3, 0.9, 0.6, 0.4, 0.25, 0.1, 0])


def summarize(fit: Fit, bundle: Bundle, data_warnings: list[str]) -> dict[str, Any]:
    ledger, score, method = fit.ledger, fit.scorer.held_out, fit.settings.policy.method
    last_week, walked = try_on_last_week(fit, bundle), walk_forward(fit)
    log_problems = chance_disagreements(ledger.sample)
    evidence = _evidence(fit, walked) if walked else None

    trial = last_week.trial
    if evidence and evidence["representative"] and not log_problems:
        trial = replace(
            trial,
            gain=evidence["methods"][method].change["profit"],
            future_effect=evidence["future_effect"],
            logged_profit=evidence["logged"].measures["profit"].estimate,
        )
    verdict, mature = judge(trial), ledger.sample[ledger.sample.mature]
    return {
        "bundle_id": bundle.manifest.id,
        "as_of": bundle.manifest.as_of,
        "method": method,
        "currency": bundle.facts["currency"],
        "verdict": {
            "decision": "publish" if verdict.passed else "hold",
            "passed": verdict.passed,
            "reasons": verdict.reasons,
            "guards": verdict.guards,
        },
        "headline": evidence and _headline(evidence, method),
        "walk_forward": evidence,
        "last_week": last_week,
        "data": figures.data_totals(ledger),
        "data_warnings": [*data_warnings, *log_problems],
        "assumptions": assumptions_of(fit),
        "production": rolling_accuracy(mature).to_dict("list")
        if ledger.weekly.randomized.any() and len(mature)
        else None,
        "labels": figures.label_outlook(ledger),
        "calibration": figures.calibration(ledger, score),
        "segments": figures.segments(ledger, score, bundle.model),
        "environment": figures.environment(ledger, score, fit.inference, fit.settings.labels.recent_weeks),
        "policy": figures.policy(fit.policies[method], ledger),
        "scorer": figures.scorer(bundle),
        "cascade": bundle.cascade and bundle.cascade.to_dict(),
    }


def _evidence(fit: Fit, walked: WalkForward) -> dict[str, Any]:
    evaluator, method = walked.evaluator, fit.settings.policy.method
    methods = {name: evaluator.evaluate(walked.chances(name)) for name in fit.policies}
    logged = evaluator.evaluate(evaluator.logged_chances)
    known_then = int((fit.ledger.reported.fraud_at < walked.fitted_as_of[0]).sum())
    return {
        "start": walked.start,
        "end": walked.end,
        "weeks": (walked.end - walked.start) // WEEK,
        "fitted_as_of": walked.fitted_as_of,
        "frauds_known_then": known_then,
        "representative": known_then >= max(_FEWEST_FRAUDS, _SMALLEST_SHARE * fit.ledger.reported.fraud_at.count()),
        "logged": logged,
        "methods": methods,
        "future_effect": _future_effect(fit, logged, methods[method]),
        "thresholds": _threshold_curve(walked),
    }


def _future_effect(fit: Fit, logged: Evaluation, candidate: Evaluation) -> float:
    """What FEI expects the change in the chargeback rate to earn later, on as many orders again."""
    future = fit.policies[fit.settings.policy.method].future
    before, after = (future.at(each.measures["chargeback_rate"].estimate) for each in (logged, candidate))
    return float(np.nan_to_num(after - before)) * candidate.orders


def _threshold_curve(walked: WalkForward) -> dict[str, Any]:
    """Rejecting above a score, with no review. On the logged score where there is one, in one scale."""
    logged = walked.payments.score
    usable = logged.notna().all() and walked.payments.bundle_id.isna().nunique() == 1
    score = logged.to_numpy() if usable else walked.score
    weight = walked.payments.sample_weight
    rejected = np.minimum(_REJECTED_PER_FRAUD * max(np.average(walked.score, weights=weight), 0.005), 0.6)
    cuts = np.unique([weighted_quantile(score, 1 - share, weight) for share in rejected])
    results = [walked.evaluator.evaluate(certainly(Thresholds(cut, cut).actions(score))) for cut in cuts]
    return {
        "score": "logged score" if usable else "candidate's score",
        "reject_above": cuts,
        "profit_change": [result.change["profit"] for result in results],
    }


def _headline(evidence: dict[str, Any], method: str) -> dict[str, Any]:
    """The change in profit for one week."""
    total = asdict(evidence["methods"][method].change["profit"])
    weekly = {end: total[end] / evidence["weeks"] for end in ("estimate", "low", "high")}
    return total | weekly | {"representative": evidence["representative"]}
