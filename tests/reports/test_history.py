"""A shop with two versions, whose next weeks go well or badly. Everything goes through the commands."""

import json
import re
import shlex
import shutil
import tarfile
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

from fraudloop.store.tables import PublicationRow
from fraudloop.workflow.plan import PUBLISH, run_step
from tests.cli import answer
from tests.gate.shop import WEEKS, Shop, day, orders_of
from tests.production.make_format_fixture import FIXTURES
from tests.production.workspaces import open_store

pytestmark = pytest.mark.slow

SETTINGS = '[economics]\ncurrency = "EUR"\n[policy]\nreview_capacity = 0\n'
MANUAL = '[publishing]\napproval = "manual"'
LIVE_WEEKS, LAST = 7, WEEKS + 7


@pytest.fixture(scope="module")
def two_versions(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("shop"), SETTINGS + MANUAL).export(orders_of())
    for week, reviewer in ((WEEKS - 1, "first reviewer"), (WEEKS, "second reviewer")):
        live = shop.run(week)
        shop.command("promote", "--by", reviewer)
    return shop, live


def after(two_versions, home, orders):
    """Version 2 decides these orders. Then comes the next run."""
    shop = Shop(shutil.copytree(two_versions[0].home, home / "shop"), SETTINGS + MANUAL)
    decided = shop.decide(orders, two_versions[1]).set_index("transaction_id").loc[orders.transaction_id].reset_index()
    shop.export(orders, decided).run(LAST)
    return shop, decided


@pytest.fixture(scope="module")
def healthy(two_versions, tmp_path_factory):
    return after(two_versions, tmp_path_factory.mktemp("healthy"), orders_of(WEEKS, LIVE_WEEKS))


def history_of(home):
    return json.loads((home / "reports" / "index.json").read_text())


def publish(home):
    for step in PUBLISH:
        run_step(step, home, {"as_of": "2026-01-05T00:00:00+00:00"})


def test_a_healthy_shop_raises_no_alert(healthy, webhook):
    publish(healthy[0].home)

    [result] = history_of(healthy[0].home)["results"].values()
    assert result["profit"] == pytest.approx(result["forecast_profit"], rel=0.05)
    assert (result["short_of"], webhook.texts) == ([], [])


def test_a_week_shows_who_decided_it_and_what_it_earned(two_versions, healthy):
    shop, decided = healthy
    orders = orders_of(WEEKS, LIVE_WEEKS).assign(action=decided.action)
    first = orders[orders.occurred_at < pd.Timestamp(day(WEEKS + 1), tz="UTC")]
    sold = first[first.action == "approve"]
    history = history_of(shop.home)
    weeks = {week["week"]: week for week in history["weeks"]}
    week = weeks[day(WEEKS)]

    # Publications carry today's date, so only the log can say this.
    assert (weeks[day(WEEKS - 1)]["bundles"], week["bundles"]) == ({}, {two_versions[1]["bundle_id"]: 1})
    assert week["profit"] == pytest.approx(np.where(sold.fraud, -0.7 * sold.amount - 15, 0.3 * sold.amount).sum())
    assert week["chargeback_rate"] == pytest.approx(sold.fraud.mean())
    assert week["approval_rate"] == pytest.approx(len(sold) / len(first))
    assert (week["mature"], weeks[day(LAST - 1)]["mature"], max(weeks)) == (True, False, day(LAST - 1))
    spent = [each["exploration"] for each in history["weeks"][-LIVE_WEEKS:]]
    assert 0 < max(each["spent"] for each in spent) <= spent[0]["budget"]
    assert "approved by second reviewer" in Path(shop.command("status")["history"]).read_text()


def test_a_version_that_lets_fraud_through_alerts_once_with_a_rollback_that_works(two_versions, tmp_path, webhook):
    orders = orders_of(WEEKS, LIVE_WEEKS)
    orders.loc[orders.fraud, "signal"] -= 2.5  # the fraudsters have learnt to look safe
    webhook.status = 500
    shop, _ = after(two_versions, tmp_path, orders)
    webhook.status = 200

    publish(shop.home)
    publish(shop.home)

    [alert] = [text for text in webhook.texts if "fell short" in text]
    assert re.search("Version 2 fell short .* chargebacks", alert)
    assert "It is still live." in alert
    _, *command = shlex.split(alert.splitlines()[-1])
    assert shop.command(*command)["version"] == "1"
    assert "It is not live" in (shop.home / "reports" / "index.html").read_text()


def test_mlflow_has_the_series_and_each_of_its_links_leads_to_a_page_with_no_dead_link(healthy):
    home = healthy[0].home
    uri = f"sqlite:///{home}/mlflow/mlflow.db"
    client, weeks = mlflow.MlflowClient(uri, uri), history_of(home)["weeks"]
    version = client.get_model_version("fraudloop-policy", "2")
    runs = {page: run for run, page in re.findall(r"runs/(\w+)/artifacts/([\w-]+\.html)", version.description)}

    assert runs.keys() == {"report.html", "history.html", "data-checks.html"}
    for page, run in runs.items():
        shown = Path(client.get_run(run).info.artifact_uri.removeprefix("file://"), page).read_text()
        assert re.findall('href="(?!#|data:)', shown) == []
    logged = client.get_metric_history(runs["history.html"], "weekly.profit")
    assert [each.value for each in logged] == pytest.approx([week["profit"] for week in weeks if week["mature"]])
    assert client.get_run(version.run_id).data.metrics["result.orders"] == LIVE_WEEKS * 1_500


def test_a_report_names_the_settings_that_changed_since_the_champion(two_versions, tmp_path):
    shop = Shop(shutil.copytree(two_versions[0].home, tmp_path / "shop"), SETTINGS + "[exploration]\nweekly_budget = 9")

    header = Path(shop.run(WEEKS)["report"]).read_text().split("</header>")[0]

    assert "It would replace version 2," in header
    assert "Settings: exploration.weekly_budget from unset to 9.0." in header


def test_a_backfill_does_not_turn_the_history_back(healthy, tmp_path):
    shop = Shop(shutil.copytree(healthy[0].home, tmp_path / "shop"), SETTINGS + MANUAL)

    backfilled = shop.run(WEEKS + 1)

    history = history_of(shop.home)
    assert history["as_of"].startswith(day(LAST))
    assert backfilled["bundle_id"] in history["versions"]


def test_where_the_log_names_no_bundle_the_publications_say_what_was_live(two_versions, tmp_path):
    shop = Shop(shutil.copytree(two_versions[0].home, tmp_path / "shop"), SETTINGS + MANUAL)
    with open_store(shop.home).catalogue.transaction() as session:  # as if it had been promoted at the time
        session.get(PublicationRow, 1).published_at = pd.Timestamp(day(WEEKS - 1), tz="UTC") + pd.Timedelta(days=3.5)
    (shop.home / "reports" / "index.json").unlink()

    run_step("write_history", shop.home, {"as_of": "2026-01-05T00:00:00+00:00"})

    *_, before, last = history_of(shop.home)["weeks"]
    first_version = shop.command("status")["candidates"][0]["bundle_id"]
    assert (before["bundles"], last["named"]) == ({}, False)
    assert last["bundles"] == {first_version: pytest.approx(0.5, abs=0.05)}


def test_a_workspace_of_format_1_gets_a_history(tmp_path):
    with tarfile.open(FIXTURES / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    assert answer("status", "--home", tmp_path)["history"] is None

    run_step("write_history", tmp_path, {"as_of": "2026-01-05T00:00:00+00:00"})

    assert "Version 1 is live, approved by tests" in Path(answer("status", "--home", tmp_path)["history"]).read_text()


def test_a_report_that_states_no_economics_is_judged_by_its_bundles_and_not_by_todays(healthy, tmp_path):
    shop = Shop(shutil.copytree(healthy[0].home, tmp_path / "shop"), "[economics]\nmargin_rate = 0.1\n" + MANUAL)
    for path in shop.home.glob("reports/*/report.json"):
        report = json.loads(path.read_text())
        del report["policy"]["economics"]
        path.write_text(json.dumps({name: report[name] for name in ("last_week", "policy")}))
    (shop.home / "reports" / "index.json").unlink()

    publish(shop.home)

    assert history_of(shop.home)["results"] == history_of(healthy[0].home)["results"]
