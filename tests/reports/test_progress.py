"""A long command's progress, on a terminal and in a log."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

from tests.gate.shop import Shop, orders_of


def ingest(tmp_path, stderr):
    shop = Shop(tmp_path).export(orders_of(weeks=1))
    command = [sys.executable, "-m", "fraudloop", "ingest", "--json", "--home", shop.home]
    # Rich takes FORCE_COLOR, which CI systems set, for a terminal.
    environment = os.environ | {"TERM": "xterm", "FORCE_COLOR": "1"}
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, env=environment)


def test_a_terminal_shows_a_bar_and_standard_output_stays_clean(tmp_path):
    screen, terminal = pty.openpty()
    shown = b""
    with ingest(tmp_path, terminal) as process:
        os.close(terminal)
        with suppress(OSError):  # Linux's way to say that the other end has closed
            while chunk := os.read(screen, 4_096):
                shown += chunk
        os.close(screen)

        assert process.stdout.read().startswith(b"{")
    assert "━" in shown.decode()
    assert b"as transactions." in shown


def test_a_log_gets_plain_lines(tmp_path):
    _, logged = ingest(tmp_path, subprocess.PIPE).communicate()

    assert b"as transactions.\n" in logged
    assert b"\x1b" not in logged
