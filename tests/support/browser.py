"""Headless Chromium, driven through its DevTools pipe."""

import base64
import json
import os
import select
import subprocess
from contextlib import contextmanager, suppress

FLAGS = (
    *("--headless", "--remote-debugging-pipe", "--hide-scrollbars", "--no-first-run", "--disable-quic"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--use-angle=swiftshader", "--enable-unsafe-swiftshader"),  # WebGL with no graphics card
)
PATIENCE_S = 180


class Browser:
    """One tab. `console` and `requests` hold what the page has logged and fetched since it was opened."""

    def __init__(self, process):
        self._process, self._unread, self._count, self._tab = process, b"", 0, {}
        self.console, self.requests, self._loaded = [], [], False
        target = self.call("Target.createTarget", url="about:blank")
        self._tab = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.resize(1360, 900)

    def resize(self, width, height):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)

    def open(self, path):
        """Load a report, and wait until all of its plots that are in view have been drawn."""
        self.console, self.requests, self._loaded = [], [], False
        self.call("Page.navigate", url=path.as_uri())
        while not self._loaded:
            self._receive()
        self.settle()

    def settle(self):
        self.evaluate("""(async () => {
            const waiting = () => [...document.querySelectorAll(".plot")].some(
                (plot) => !plot.closest("details:not([open])") && !plot.querySelector(".main-svg"));
            for (let turn = 0; turn < 600 && waiting(); turn++) await new Promise((go) => setTimeout(go, 100));
            await new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)));
        })()""")

    def evaluate(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def screenshot(self, **options):
        return base64.b64decode(self.call("Page.captureScreenshot", **options)["data"])

    def call(self, method, **parameters):
        self._count += 1
        message = {"id": self._count, "method": method, "params": parameters, **self._tab}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (reply := self._receive()).get("id") != self._count:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_S)[0], "Chromium does not answer."
            chunk = os.read(self._process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has stopped."
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        event, details = message.get("method"), message.get("params")
        if event in ("Runtime.consoleAPICalled", "Runtime.exceptionThrown", "Log.entryAdded"):
            self.console.append(details)
        elif event == "Network.requestWillBeSent":
            self.requests.append(details["request"]["url"])
        self._loaded |= event == "Page.loadEventFired"
        return message


@contextmanager
def started(program, profile):
    """A browser with an empty profile in that folder."""
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    # Chromium reads commands from descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", program, *FLAGS, *as_root]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, f"--user-data-dir={profile}"], **pipes) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()
