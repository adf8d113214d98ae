"""Workers that share nothing but PostgreSQL, S3 and an MLflow server."""

import shutil

import boto3
import pytest

from fraudloop.bundle.store import published_id
from fraudloop.config import Workspace
from fraudloop.core.errors import UnreachableError
from fraudloop.registry import Registry
from fraudloop.store import open_files
from fraudloop.store.files import Files
from fraudloop.workflow.plan import WEEKLY_LOOP, run_step
from tests.cli import answer, fraudloop
from tests.events import a_payment, load
from tests.merchant import AS_OF, WEEKS, add_settings, day, set_up
from tests.production.postgres import PASSWORD
from tests.production.servers import free_port, mlflow_server, serving
from tests.production.workspaces import bundle_ids, new_orders, open_store, promote, served
from tests.quality.merchants import a_store, plain_orders

KEY = "secret-of-the-hashes"


@pytest.fixture
def worker(tmp_path, bucket, new_database, monkeypatch):
    """Makes the folder of one more worker."""
    monkeypatch.setenv("FRAUDLOOP_CATALOGUE_URL", new_database())
    monkeypatch.setenv("FRAUDLOOP_HASH_KEY", KEY)
    first = set_up(tmp_path / "first", f'[storage]\nfiles = "{bucket}"')

    def make(name):
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / "fraudloop.toml").write_text((first / "fraudloop.toml").read_text())
        return tmp_path / name

    return make


@pytest.mark.slow
def test_a_week_survives_an_unreachable_mlflow_and_another_machine_serves_it(worker, tmp_path, monkeypatch):
    first, second, checkout, port = worker("first"), worker("second"), worker("checkout"), free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ada:secret-of-mlflow@127.0.0.1:{port}")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")

    failed = fraudloop("run", "--home", first, "--as-of", day(WEEKS))
    assert (failed.exit_code, published_id(open_store(first))) == (1, None)
    assert "MLflow" in failed.output
    assert "secret-of" not in failed.output

    with mlflow_server(tmp_path / "mlflow", port):
        run_context = {"as_of": AS_OF.isoformat()}
        for step in WEEKLY_LOOP[WEEKLY_LOOP.index("register") :]:
            run_context = run_step(step, second, run_context)
        (bundle_id,) = bundle_ids(first)
        answer("promote", "--home", second)  # so short a history awaits review
        assert Registry(Workspace.open(first)).champion().bundle_id == bundle_id

    (order,) = new_orders(1)
    with serving(checkout) as (service, client):
        assert client.post("/decide", json=order).json()["bundle_id"] == bundle_id
        service.process.terminate()
        service.process.wait(60)
    assert served(second).index.tolist() == [order["transaction_id"]]

    open_store(first).files.write(orphan := f"events/decisions/2025-01-06/{'0' * 24}.parquet", b"")
    assert [each["name"] for each in answer("prune", "--home", second)["removed"]] == [orphan]
    assert orphan not in open_store(first).files.list("events")
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"secret-of" in path.read_bytes()]


@pytest.mark.slow
def test_a_worker_that_is_set_up_differently_is_told_so(worker, monkeypatch):
    load(open_store(worker("first")), transactions=[a_payment()])
    other = worker("other")

    for variable, value, words in [
        ("FRAUDLOOP_HASH_KEY", "another", "has another hash key"),
        ("FRAUDLOOP_HASH_KEY", "", "has no hash key"),
        ("FRAUDLOOP_CATALOGUE_URL", "", "belong to another catalogue"),
    ]:
        with monkeypatch.context() as patch:
            patch.setenv(variable, value)
            assert words in answer("prune", "--home", other, status=1)["error"]
    assert not (other / "hash.key").exists()
    assert answer("status", "--home", other)["stored_rows"] == {"transactions": 1}

    (other / "fraudloop.toml").unlink()
    assert "storage.files" in answer("status", "--home", other, status=1)["error"]


@pytest.mark.slow
def test_a_machine_mends_its_damaged_copy_of_a_bundle_and_prunes_those_that_another_removed(home, bucket):
    older, newer = bundle_ids(home)
    add_settings(home, f'[storage]\nfiles = "{bucket}"')
    on_s3 = open_files(Workspace.open(home))
    for name in (name for folder in ("bundles", "events") for name in Files(home).list(folder)):
        on_s3.write(name, (home / name).read_bytes())
    policy = home / "bundles" / newer / "policy.json"
    whole = policy.read_bytes()
    policy.write_text("{}")

    assert promote(home, 2) == newer
    assert policy.read_bytes() == whole

    copy = shutil.copytree(home / "bundles" / older, home / "bundles" / "2024-01-01-abcdef")
    removed = {each["name"]: each["kind"] for each in answer("prune", "--home", home)["removed"]}
    assert removed["bundles/2024-01-01-abcdef"] == "copy"
    assert (copy.exists(), (home / "bundles" / older).exists()) == (False, True)


@pytest.mark.slow
def test_the_data_docs_go_to_s3_as_pages_that_a_browser_shows(tmp_path, bucket):
    a_store(tmp_path, f'[storage]\nfiles = "{bucket}"', transactions=plain_orders(7, 10))

    answer("check", "--home", tmp_path, "--as-of", "2026-03-09")

    name, prefix = bucket.removeprefix("s3://").split("/")
    for page in ("index", "2026-03-09", "2026-03-09/contract-transactions"):
        stored = boto3.client("s3").head_object(Bucket=name, Key=f"{prefix}/data-docs/{page}.html")
        assert stored["ContentType"].startswith("text/html")


@pytest.mark.parametrize("url", ["postgresql://ada:{}@127.0.0.1:{}/x", "postgresql://127.0.0.1:{1}/x?password={0}"])
def test_an_unreachable_catalogue_is_reported_without_its_password(tmp_path, monkeypatch, url):
    monkeypatch.setenv("FRAUDLOOP_CATALOGUE_URL", url.format(PASSWORD, free_port()))

    with pytest.raises(UnreachableError, match="The catalogue at") as raised:
        open_store(tmp_path)
    assert PASSWORD not in str(raised.value)


def test_a_rollback_works_while_mlflow_is_down_and_the_alias_catches_up(home, monkeypatch):
    older, newer = bundle_ids(home)
    promote(home, 2)
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
        patch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        assert answer("rollback", "--home", home)["bundle_id"] == older
    assert Registry(Workspace.open(home)).champion().bundle_id == newer

    run_step("publish", home, {"as_of": AS_OF.isoformat()})
    assert Registry(Workspace.open(home)).champion().bundle_id == published_id(open_store(home)) == older


def test_a_copied_workspace_keeps_its_mlflow_artifacts_to_itself(trained, retrained):
    assert [len(list(home.glob("mlflow/artifacts/models/*"))) for home in (trained, retrained)] == [5, 10]


def test_publishing_goes_on_with_a_registry_that_has_never_seen_the_bundles(home):
    shutil.rmtree(home / "mlflow")
    newer = promote(home, 2)

    run_step("publish", home, {"as_of": AS_OF.isoformat()})
    assert published_id(open_store(home)) == newer
