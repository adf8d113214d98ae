from datetime import UTC, datetime

import pytest

from fraudloop.core.errors import FraudloopError
from fraudloop.core.weeks import WEEK
from fraudloop.scheduler.demo.folder import claimed, is_finished, mark_finished
from tests.cli import answer

END = datetime(2025, 9, 15, tzinfo=UTC)


def a_demo(home, *, finished=True):
    with claimed(home, END):
        (home / "fraudloop.toml").write_text("# edited")
        if finished:
            mark_finished(home, END)


def test_the_demo_refuses_to_write_into_a_real_workspace(tmp_path):
    (tmp_path / "fraudloop.toml").touch()

    assert "a workspace already" in answer("demo", "--home", tmp_path, status=1)["error"]


def test_the_demo_cannot_end_in_the_future(tmp_path):
    assert "has not begun" in answer("demo", "--home", tmp_path, "--as-of", "2099-01-05", status=1)["error"]
    assert list(tmp_path.iterdir()) == []


def test_a_finished_demo_of_the_same_week_stays_in_place(tmp_path):
    a_demo(tmp_path)

    with claimed(tmp_path, END):
        assert is_finished(tmp_path, END)
        assert (tmp_path / "fraudloop.toml").exists()


@pytest.mark.parametrize(("finished", "end"), [(True, END + WEEK), (False, END)], ids=["a week later", "interrupted"])
def test_any_other_demo_is_set_aside_and_the_users_own_files_stay(tmp_path, finished, end):
    a_demo(tmp_path, finished=finished)
    (tmp_path / "notes.txt").touch()
    (tmp_path / "earlier-1").mkdir()

    with claimed(tmp_path, end):
        assert not is_finished(tmp_path, END)
        assert not (tmp_path / "fraudloop.toml").exists()

    assert (tmp_path / "earlier-2" / "fraudloop.toml").read_text() == "# edited"
    assert (tmp_path / "notes.txt").exists()


def test_two_demos_cannot_share_a_folder(tmp_path):
    with claimed(tmp_path, END), pytest.raises(FraudloopError, match="another demo is running"):
        a_demo(tmp_path)
