"""Each kind of report opens in a real browser with no error, missing image or request."""

import json
import os
import shutil
import subprocess
from typing import NamedTuple

import pytest

from natality.report.page import KINDS, describe

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
pytestmark = pytest.mark.skipif(
    CHROMIUM is None or os.name != "posix", reason="Chromium is not installed"
)
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
# Chromium reads its commands from descriptor 3, and answers on 4.
LAUNCHER = ("sh", "-c", 'exec "$0" "$@" 3<&0 4>&1 </dev/null >/dev/null')
CONTENTS = """({
    widths: [...document.images].map(image => image.naturalWidth),
    text: document.body.innerText,
})"""


class Visit(NamedTuple):
    errors: list
    requests: list
    widths: list
    """Of each image. One that did not load has none."""
    text: str
    """What is seen without unfolding anything."""


class Browser:
    """One tab, driven through the DevTools protocol."""

    def __init__(self, process):
        self.process, self.unread, self.events, self.sent, self.session = process, b"", [], 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self.unread:
            more = self.process.stdout.read1()
            assert more, "Chromium ended"
            self.unread += more
        text, self.unread = self.unread.split(b"\0", 1)
        message = json.loads(text)
        self.events.append(message)
        return message

    def call(self, method, **parameters):
        self.sent += 1
        command = {"id": self.sent, "method": method, "params": parameters, **self.session}
        self.process.stdin.write(json.dumps(command).encode() + b"\0")
        self.process.stdin.flush()
        while (message := self._receive()).get("id") != self.sent:
            pass
        return message["result"]

    def _heard(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def visit(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._heard("Page.loadEventFired"):
            self._receive()
        found = self.call("Runtime.evaluate", expression=CONTENTS, returnByValue=True)
        urls = [event["request"]["url"] for event in self._heard("Network.requestWillBeSent")]
        return Visit(
            errors=self._heard(
                "Log.entryAdded", "Runtime.exceptionThrown", "Network.loadingFailed"
            ),
            requests=[url for url in urls if url != path.as_uri() and not url.startswith("data:")],
            **found["result"]["value"],
        )


@pytest.fixture
def browser(tmp_path):
    # It will not start as root with its sandbox on.
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    arguments = [CHROMIUM, *FLAGS, *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    with subprocess.Popen(
        [*LAUNCHER, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


def test_every_kind_of_report_opens_whole_and_asks_for_nothing(browser, results, tmp_path):
    # First a page with every fault, to show that each would be noticed.
    faulty = tmp_path / "faulty.html"
    faulty.write_text('<img src="absent.png"><script>throw 1</script>')
    seen = browser.visit(faulty)
    assert (seen.requests, seen.widths) == ([(tmp_path / "absent.png").as_uri()], [0])
    assert any("exceptionDetails" in error for error in seen.errors)

    names = "check intervals vitals projection matrix life_table curves season births census study"
    chosen = [results[name] for name in [*names.split(), "assessment", "inference", "groups"]]
    assert {each.kind for each in [*chosen, *results["groups"]]} == set(KINDS)
    for result in chosen:
        seen = browser.visit(result.save(tmp_path / result.kind))
        pages = [describe(each) for each in [result, *getattr(result, "groups", ())]]
        assert (seen.errors, seen.requests) == ([], []), result.kind
        assert len(seen.widths) == sum(len(page.charts) for page in pages) and all(seen.widths)
        _, opening, *_ = filter(None, seen.text.splitlines())
        assert opening == pages[0].sentence
        if result.kind == "intervals":
            shown = [line.formula + "\t" in seen.text for line in result.candidates]
            assert shown == [True] * 5 + [False] * 19
