"""Headless Chromium, which notes every console error and every request."""

import contextlib
import os
import shutil

import pytest

from tests.support.commands import PATIENCE_S

_QUIET = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


def chromium_path():
    path = os.environ.get("RXSTREAM_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    return path


@contextlib.contextmanager
def opened_page(address, width=1500, height=860):
    """Yields the page, its errors and its requests."""
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as playwright,
        contextlib.closing(playwright.chromium.launch(executable_path=chromium_path(), args=_QUIET)) as browser,
    ):
        page, errors, requests = browser.new_page(viewport={"width": width, "height": height}), [], []
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        yield page, errors, requests
