"""Headless Chromium, driven through its DevTools protocol."""

import json
import shutil
import subprocess
import time
from contextlib import contextmanager
from itertools import count

import httpx
from websockets.sync.client import connect

_PATIENCE_SECONDS = 60
_FLAGS = (
    "--headless",
    "--no-sandbox",  # it refuses to run as root otherwise
    "--disable-gpu",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
)


class Browser:
    def __init__(self, socket):
        self._socket, self._ids, self.events = socket, count(), []
        for domain in ("Page", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._socket.send(json.dumps({"id": (number := next(self._ids)), "method": method, "params": params}))
        while (message := self._receive()).get("id") != number:
            pass
        return message["result"]

    def open(self, url, width=1200, height=900):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
        self.events.clear()
        assert "errorText" not in self.call("Page.navigate", url=url), url
        while not self.heard("Page.loadEventFired"):
            self._receive()

    def heard(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def point_at(self, element):
        """`element` is an expression. The pointer goes to its middle."""
        self.evaluate(f"{element}.scrollIntoView({{block: 'center'}})")
        box = self.evaluate(f"{element}.getBoundingClientRect().toJSON()")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        self.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)

    def _receive(self):
        self.events.append(json.loads(self._socket.recv(_PATIENCE_SECONDS)))
        return self.events[-1]


@contextmanager
def open_browser(profile):
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    assert chromium, "This test needs Chromium: apt-get install chromium"
    command = [chromium, *_FLAGS, f"--user-data-dir={profile}", "about:blank"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            announced, deadline = profile / "DevToolsActivePort", time.monotonic() + _PATIENCE_SECONDS
            while not (announced.exists() and announced.read_text()):
                assert time.monotonic() < deadline, "Chromium did not start"
                time.sleep(0.1)
            url = f"http://127.0.0.1:{announced.read_text().split()[0]}/json/new"
            tab = httpx.put(url, trust_env=False, timeout=_PATIENCE_SECONDS).json()
            with connect(tab["webSocketDebuggerUrl"], max_size=None, proxy=None) as socket:
                yield Browser(socket)
        finally:
            process.terminate()
