"""A simulated merchant who uses the product as a real one would: exports, `run`, `decide`, and exports again."""

import logging
import shutil
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from fraudloop.config import SETTINGS_FILE, Economics, Workspace
from fraudloop.config.workspace import KEY_FILE
from fraudloop.core.events import ACTIONS
from fraudloop.core.weeks import DAY
from fraudloop.simulation import Shoppers
from fraudloop.simulation.exports import STREAMS, settings_for
from fraudloop.store import Store
from fraudloop.workflow import publishing, steps
from fraudloop.workflow.deciding import decide_file
from fraudloop.workflow.refreshing import refresh_bundle
from fraudloop.workflow.unscheduled import run_week

SOURCES = "".join(f'\n[sources.{name}]\nstream = "{name}"\npath = "exports/{name}-*.parquet"\n' for name in STREAMS)


class LiveMerchant:
    def __init__(self, home, market, history_weeks, settings=""):
        self.home, self.market, self.scenario, self.week = home, market, market.shoppers.scenario, history_weeks
        (home / "exports").mkdir(parents=True)
        (home / KEY_FILE).write_text("simulated shoppers have no secrets")
        self.configure(settings)
        self._export([market.under_incumbent(week) for week in range(history_weeks)])
        logging.getLogger("fraudloop").setLevel(logging.ERROR)

    def configure(self, settings):
        features = getattr(self.market.shoppers, "settings", None) or settings_for(self.scenario)
        (self.home / SETTINGS_FILE).write_text(f"{features}\n{settings}\n{SOURCES}")

    def run(self):
        return run_week(self.home, self.scenario.week_start(self.week))

    def promote(self, version, force=False):
        publishing.promote(Store(Workspace.open(self.home)), version, who="benchmark", why=None, force=force)

    def decide(self, orders, bundle=None):
        orders.to_parquet(self.home / "orders.parquet", index=False)
        files = self.home / "orders.parquet", self.home / "decided.parquet"
        decided = decide_file(Workspace.open(self.home), *files, folder=bundle, source=None, reasons=False)[
            1
        ].to_pandas()
        return decided.assign(action=pd.Categorical(decided.action.astype(str), ACTIONS))

    def trade(self):
        """One week under the published bundle."""
        orders, truth = self.market.shoppers.week(self.week)
        lived = self.market.settle(self.week, orders, truth, self.decide(orders))
        self._export([lived])
        self.week += 1
        return lived

    def trade_daily(self):
        """One week with a refresh each morning, and the patterns that each gave."""
        (orders, truth), patterns, decided = self.market.shoppers.week(self.week), [], []
        start = self.scenario.week_start(self.week)
        for day, todays in orders.groupby((orders.occurred_at - start).dt.days):
            patterns += self._refresh(start + day * DAY)["patterns"]
            decided.append(self.decide(todays))
            # Each order's luck is its own, so the days to come can wait as blanks.
            so_far = pd.concat(decided, ignore_index=True).reindex(orders.index).fillna({"released": False})
            lived = self.market.settle(self.week, orders, truth, so_far)
            self._export([lived], todays.transaction_id)
        self.week += 1
        return replace(lived, decisions=pd.concat(decided, ignore_index=True)), patterns

    def _refresh(self, as_of):
        """Without the data checks, which can only stop it, and take half of its time."""
        job = steps.Job(self.home, {"as_of": as_of.isoformat()})
        steps.ingest(job)
        return refresh_bundle(job.today)[1]

    def branch(self, home, scenario):
        """The same workspace and past in another folder, and from now on another scenario."""
        other = copy(self)
        other.home, other.scenario = shutil.copytree(self.home, home), scenario
        other.market = replace(self.market.branch(), shoppers=Shoppers(scenario))
        return other

    def _export(self, weeks, ids=None):
        """Disputes go in with their future dates. A snapshot hides each until then, as a daily feed would."""
        ids = pd.concat([week.transactions.transaction_id for week in weeks]) if ids is None else ids
        for stream in STREAMS:
            rows = pd.concat([getattr(week, stream) for week in weeks])
            rows[rows.transaction_id.isin(ids)].to_parquet(
                self.home / f"exports/{stream}-{ids.iloc[0]}.parquet", index=False
            )


def true_profit(week):
    """Worked out from what became of each order, with none of the product's code."""
    orders, truth, economics = week.transactions, week.truth, Economics()
    charged = orders.transaction_id.isin(week.disputes.transaction_id[week.disputes.kind == "chargeback"])
    kept = np.where(truth.fraud, -economics.loss_multiplier, economics.margin_rate * ~charged) * orders.amount
    reviews = (truth.authorized & (week.decisions.action == "review")).sum()
    return float(truth.settled @ (kept - economics.chargeback_fee * charged) - economics.review_cost * reviews)
