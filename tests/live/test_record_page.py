"""Whole sittings in headless Chromium. The person is simulated, and learns of each cue only from the screen."""

import json
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

import brainzoo
from brainzoo.data.channels import names
from brainzoo.live.record.person import Person
from tests.support.sittings import QUICK, Outlet, schedule

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)

LOOK = """new MutationObserver(() => {
  const sign = document.getElementById("sign");
  if (sign?.className) window.seen(sign.className, sign.textContent, performance.timeOrigin + performance.now());
}).observe(document, { subtree: true, attributeFilter: ["class"] })"""
SPEAK = """Object.defineProperty(window, "speechSynthesis", { value: {
  getVoices: () => [{ localService: false }, { localService: true }],
  speak: (utterance) => window.said.push(utterance.text), cancel: () => window.said.push(null) } });
window.SpeechSynthesisUtterance = class { constructor(text) { this.text = text; } }; window.said = [];"""


@contextmanager
def recording(out, *options):
    command = [sys.executable, "-m", "brainzoo", "record", "--out", out, "--port", 0, "--json", *options]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            server.address = next(found[0] for line in server.stderr if (found := re.search(r"http://\S+", line)))
            yield server
        finally:
            server.kill()


def start_by_keyboard(page, run):
    expect(page.locator("#start")).to_have_text(re.compile(f"Start run {run}"), timeout=120_000)
    expect(page.locator("#start")).to_be_enabled()
    page.keyboard.press("Space")
    expect(page.locator("#stage")).to_be_visible()


def test_a_whole_sitting_from_an_lsl_outlet_and_then_its_decoder_live(page, tmp_path):
    import time

    person, cues = Person(schedule(classes=["yes", "no"], **QUICK).design, {"task": 6.0}), []
    timing = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]
    with (
        Outlet(names(person.like.channels), 250, lambda times: 1e6 * person.signal(times), lag=0.4) as outlet,
        recording(tmp_path, "--classes", "yes,no", "--trials", 27, *timing, "--insist") as server,
    ):

        def seen(step, text, milliseconds):
            cues.extend([text] * (step == "cue"))
            if step == "task":
                assert text == "+"
                person.watch(cues[-1], step, milliseconds / 1000 + outlet.clock() - time.time())

        page.expose_function("seen", seen)
        page.add_init_script(LOOK)
        page.goto(server.address)
        expect(page.locator("#poor")).to_contain_text("T8: mains hum")
        expect(page.locator("#spots circle")).to_have_count(12)
        expect(page.locator("#alerts")).to_contain_text("may read the cue")
        for run in (1, 2, 3):
            start_by_keyboard(page, run)
        expect(page.get_by_role("button", name="Go live")).to_be_focused(timeout=120_000)
        expect(page.locator("#runs")).to_contain_text("of 18, chance 33%")
        expect(page.locator("#summary")).to_contain_text("derivatives")

        page.keyboard.press("Enter")
        expect(page).to_have_title("brainzoo live")
        for label in ("no", "yes", "no"):
            expect(page.get_by_role("button", name="Start a trial")).to_be_enabled()
            for later in (-0.4, 0.2):  # the button starts a trial at the stream's latest sample
                person.watch(label, "task", outlet.clock() + later)
            page.wait_for_timeout(350)
            page.get_by_role("button", name="Start a trial").click()
            expect(page.locator("#sentence")).to_have_text(label)
            page.wait_for_timeout(1200)
        server.send_signal(signal.SIGINT)
        result = json.loads(server.communicate(timeout=30)[0])
    assert result["n_kept"] == 27 and result["overall"]["all"]["accuracy"] > 0.85
    assert brainzoo.load_pretrained(result["decoder"]).labels == ("no", "rest", "yes")


def test_the_demo_is_paused_spoilt_spoken_closed_and_killed_and_goes_on(page, tmp_path):
    (tmp_path / "a.csv").write_text("label,text\nhelp,<img src=x onerror=alert(1)>\nthirst,<b>Water</b>\n")
    out, options = tmp_path / "out", ["--demo", "--speed", 8, "--sentences", tmp_path / "a.csv", "--trials", 18]
    page.add_init_script(SPEAK)
    with recording(out, *options) as server:
        page.goto(server.address)
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#start")).to_be_enabled()
        page.keyboard.press("Tab"), page.keyboard.press("Tab"), page.keyboard.press("Space")
        expect(page.locator("#speak")).to_be_checked()
        page.keyboard.press("Shift+Tab"), page.keyboard.press("Enter")
        page.wait_for_function("() => said.filter(Boolean).length == 3")
        page.keyboard.press("x")
        expect(page.locator("#hint")).to_have_text("Marked as spoilt.")
        page.wait_for_function("() => said.filter(Boolean).length == 5")
        page.keyboard.press("Escape")
        expect(page.locator("#start")).to_have_text("Go on")
        said = page.evaluate("said")
        assert set(said) == {None, "rest", "<b>Water</b>", "<img src=x onerror=alert(1)>"} and said[-1] is None
        assert page.locator("img, b").count() == 0

        page.goto("about:blank")
        page.wait_for_timeout(6000)
        page.goto(server.address)
        expect(page.locator("#alerts")).to_contain_text("The page was closed")
        n_kept = len(brainzoo.load_dataset(out))
        expect(page.locator("#count")).to_contain_text(f"{n_kept} of 18")
        assert 1 <= n_kept <= 3 and len(brainzoo.load_dataset(out).recordings[0].bad_spans) == 1
        start_by_keyboard(page, 1)
        start_by_keyboard(page, 2)
        page.wait_for_timeout(3000)
    expect(page.locator("#alerts")).to_contain_text("does not answer")

    with recording(out, *options) as server:
        page.goto(server.address)
        start_by_keyboard(page, 2)
        start_by_keyboard(page, 3)
        page.get_by_role("button", name="Go live").click(timeout=120_000)
        expect(page.locator("#timings")).to_contain_text("marked")
        expect(page.locator("#simulated")).to_be_visible()
    data = brainzoo.load_dataset(out)
    assert sorted(data.table["event.trial_number"].astype(int)) == list(range(1, 19))
    assert np.unique(data.table["event.spoken"]).tolist() == ["0", "1"]
