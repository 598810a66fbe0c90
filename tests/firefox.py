"""Print a page in a system's own Firefox, over WebDriver BiDi. Playwright needs its own build."""

import base64
import itertools
import json
import re
import shutil
import subprocess

import pytest

_UNTIL_DRAWN = """new Promise((done) => setInterval(
    () => document.querySelector("#viewer[aria-busy=false]") && done(), 50))"""


def print_in_firefox(page, pdf, profile):
    """On A4, once the page's viewer has drawn its dose."""
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("needs Firefox on the PATH")
    client = pytest.importorskip("websockets.sync.client", reason="needs the extra test")
    words = [program, "--headless", "--profile", profile, "--remote-debugging-port", "0"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as firefox:
        try:
            lines = (re.search(r"listening on (ws://\S+)", line) for line in firefox.stderr)
            address = next(filter(None, lines))[1]
            with client.connect(f"{address}/session", max_size=None, proxy=None) as socket:
                pdf.write_bytes(_printed(socket, page))
        finally:
            firefox.terminate()


def _printed(socket, page):
    numbers = itertools.count()

    def ask(method, **params):
        socket.send(json.dumps({"id": next(numbers), "method": method, "params": params}))
        reply = json.loads(socket.recv(timeout=120))
        assert reply["type"] == "success", reply
        return reply["result"]

    ask("session.new", capabilities={})
    tab = ask("browsingContext.create", type="tab")["context"]
    ask("browsingContext.navigate", context=tab, url=page.as_uri(), wait="complete")
    ask("script.evaluate", expression=_UNTIL_DRAWN, target={"context": tab}, awaitPromise=True)
    # Shrinking to fit would hide a table that is too wide.
    paper = {"page": {"width": 21.0, "height": 29.7}, "shrinkToFit": False}
    return base64.b64decode(ask("browsingContext.print", context=tab, **paper)["data"])
