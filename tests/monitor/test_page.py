"""The live page, in real Chromium."""

import contextlib
import signal
import subprocess
import threading
import time

import pytest

from rxstream.resources import bundled
from rxstream.stream.endpoints import daemon_names
from rxstream.stream.publisher import Publisher
from tests.support.browser import chromium_path, opened_page
from tests.support.commands import PATIENCE_S, started
from tests.support.sites import saved

HTML = '<img src=x onerror="document.title=1"><b>bold</b>'


def address_from(child):
    return child.stdout.readline().removeprefix("Live page: ").strip()


@pytest.mark.slow
def test_the_demo_updates_the_page_and_a_radio_fault_comes_and_goes(tmp_path):
    chromium_path()
    # More than one, in case a busy machine is slow to show the page. Within a minute, a second would stand.
    stalls = "".join(
        f'[[fault]]\nkind = "stall"\nradio = "radio2"\nstart_s = {at}\nend_s = {at + 4}\n' for at in range(14, 240, 70)
    )
    (tmp_path / "sky.toml").write_text((bundled("configs") / "demo-sky.toml").read_text() + stalls)
    with started(
        "demo", "--seconds", 600, "--port", 0, "--sky", "sky.toml", cwd=tmp_path, stdout=subprocess.PIPE
    ) as demo:
        address = address_from(demo)
        with opened_page(address) as (page, errors, requests):
            for drawn in ("#map image", "#plan .point", "#sections .point", "#history image", "#levels .js-line"):
                page.wait_for_selector(drawn, state="attached")
            page.wait_for_selector(f"#clock:text('cells'):not(:text('{page.text_content('#clock')}'))")
            page.wait_for_selector("#notices li.alarm:text('radio2: no samples')")
            page.wait_for_selector("#verdict:not(.alarm):not(.unknown)")
            page.wait_for_selector("#faults li:text('on antennas 4, 5')")
            assert "GPS fix" in page.text_content("#daemons") and "GB free" in page.text_content("#daemons")
            page.set_viewport_size({"width": 360, "height": 700})
            page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
            assert errors == []
            assert all(url.startswith((address, "data:")) for url in requests)
            demo.send_signal(signal.SIGINT)
            demo.communicate(timeout=PATIENCE_S)
            page.wait_for_selector("#verdict:text('No contact')")
            assert page.locator("section.stale").count() == 6
        assert demo.returncode == 0


def test_html_in_a_name_or_a_fault_is_shown_as_text(site):
    chromium_path()
    site, done = saved(site, receiver={"name": HTML}), threading.Event()
    fault = {"time": HTML, "cause": HTML, "detail": HTML}
    status = {
        "state": HTML,
        "alarms": {"a": HTML},
        "warnings": {"w": HTML},
        "readings": {"recent_faults": [fault], "timing_quality": HTML, "interferers": [{"detail": HTML}]},
    }

    def report():
        with contextlib.ExitStack() as stack:
            publishers = [stack.enter_context(Publisher(site, name, 10)) for name in daemon_names(site)]
            while not done.wait(0.2):
                for publisher in publishers:
                    publisher.publish("status", status | {"time": time.time()})

    reporter = threading.Thread(target=report)
    reporter.start()
    try:
        with (
            started("monitor", "--config", site.source, "--port", 0, stdout=subprocess.PIPE) as monitor,
            opened_page(address_from(monitor)) as (page, errors, _),
        ):
            page.wait_for_selector("#notices li.warning")
            page.wait_for_selector("#plan .main-svg")
            for part in ("#title", "#notices", "#faults", "#interference", "#daemons"):
                assert HTML in page.text_content(part)
            assert page.locator("img, b").count() == 0 and errors == []
            assert "no data yet" in page.text_content("#map")
    finally:
        done.set()
        reporter.join()
