"""Real servers on loopback, each ended with the block that started it."""

import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from tempfile import NamedTemporaryFile

import httpx
import psutil

from benchmarks.servers import free_port  # noqa: F401 (for the tests that start servers)


def eventually(probe, seconds=120):
    """Waits for a true value. The limit only keeps a broken test from hanging."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (value := probe()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(pause := min(pause * 1.2, 2))
    return value


def listening(processes):
    sockets = [each for each in psutil.net_connections("inet") if each.pid in {process.pid for process in processes}]
    return {tuple(each.laddr) for each in sockets if each.status == psutil.CONN_LISTEN}


@dataclass
class Running:
    process: subprocess.Popen
    log: str

    @property
    def output(self):
        with open(self.log) as file:  # noqa: PTH123
            return file.read()

    def says(self, pattern, seconds=300):
        def look():
            ended, found = self.process.poll() is not None, re.search(pattern, self.output)
            assert found or not ended, self.output
            return found

        return eventually(look, seconds)

    def family(self):
        if self.process.poll() is not None:
            return []
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]


def running(module, *arguments):
    return running_command([sys.executable, "-m", module, *map(str, arguments)])


@contextmanager
def running_command(command, **options):
    with NamedTemporaryFile(suffix=".log") as log:
        started = Running(subprocess.Popen(command, stdout=log, stderr=log, **options), log.name)
        try:
            yield started
        finally:
            for process in started.family():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            started.process.wait()


@contextmanager
def serving(home, *options):
    """A `fraudloop serve` process and a client of it. It ends by SIGKILL."""
    with running("fraudloop", "serve", "--home", home, "--port", 0, *options) as service:
        url = service.says(r"Listening at (\S+)\n")[1]
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
            yield service, client


@contextmanager
def mlflow_server(folder, port):
    """It keeps the artifacts itself, as a team's server does."""
    folder.mkdir(exist_ok=True)
    store = ["--backend-store-uri", f"sqlite:///{folder}/mlflow.db", "--artifacts-destination", folder / "artifacts"]
    with running("mlflow", "server", *store, "--host", "127.0.0.1", "--port", port, "--workers", 1) as server:
        server.says("Application startup complete")
        yield
