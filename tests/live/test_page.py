"""The live page in headless Chromium, with a real LSL outlet and a chat endpoint, all on loopback."""

import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

import brainzoo
from brainzoo.live.access import Access
from brainzoo.live.lsl import LSLSource
from brainzoo.live.replies import Endpoint
from brainzoo.live.server import serving
from brainzoo.sources.simulation.design import SENTENCES
from tests.support.live import eventually, make_session

expect.set_options(timeout=30_000)


class Headset:
    """It sends a recording as far as it is told to, and like many devices says nothing of its optodes."""

    def __init__(self, data):
        from mne_lsl import lsl

        self.lsl, self.recording, self.sent, self.began = lsl, data.recordings[0], 0, lsl.local_clock()
        self.markers = lsl.StreamOutlet(lsl.StreamInfo("cues", "Markers", 1, 0, "string", ""))
        self.switch_on()

    def switch_on(self):
        info = self.lsl.StreamInfo("cap", "NIRS", len(self.recording.channels), self.recording.sfreq, "float32", "")
        info.set_channel_names([channel.name for channel in self.recording.channels])
        self.outlet = self.lsl.StreamOutlet(info)

    def send_until(self, seconds):
        eventually(lambda: self.outlet.has_consumers and self.markers.has_consumers)
        samples = np.arange(self.sent, round(seconds * self.recording.sfreq))
        chunk = np.ascontiguousarray(self.recording.signal[:, samples].T, np.float32)
        self.outlet.push_chunk(chunk, self.began + samples / self.recording.sfreq)
        self.sent = samples[-1] + 1


def test_two_turns_from_a_stream_that_then_drops_and_returns(page, live_decoder, speaker, chat, monkeypatch):
    monkeypatch.setattr("brainzoo.live.lsl._SILENCE_SECONDS", 60)  # this headset waits for the browser
    data = brainzoo.load_dataset(speaker[3])
    spoken, session = data[data.labels != "rest"], make_session(live_decoder, Endpoint(chat.url, "test", 10))
    (first, second), sentences = spoken.onsets[:2], [SENTENCES[label] for label in spoken.labels[:2]]
    with serving(session, [LSLSource("nirs", "cues")], Access(), 0, 10**7, streams=True) as address:
        page.goto(address)
        expect(page.locator("#sources")).to_contain_text("Looking for 'nirs'")
        headset = Headset(data)
        headset.send_until(first + 10)
        headset.markers.push_sample(["go"], headset.began + first)
        expect(page.locator("#countdown")).to_have_text(re.compile(r"14\.\d s left"))
        headset.send_until(second)
        expect(page.locator("#sentence")).to_have_text(sentences[0])
        found = session.conversation.turns()[0]["reading"]["probabilities"]
        assert [found[label] for label in live_decoder.labels] == pytest.approx(
            live_decoder.predict_proba(spoken[0])[0], abs=1e-3
        )
        assert chat.requests == []
        page.get_by_role("button", name="Send", exact=True).click()
        expect(page.locator(".reply")).to_have_text([f"You said: {sentences[0]}"])

        page.get_by_label("Send confident sentences").check()
        page.get_by_role("button", name="Start a trial").click()
        expect(page.locator("#countdown")).to_have_text("24.6 s left")
        headset.send_until(second + 30)
        expect(page.locator(".reply")).to_have_text([f"You said: {each}" for each in sentences])
        assert [each["content"] for each in chat.requests[1]["messages"][1::2]] == sentences
        expect(page.locator("#timings")).to_have_text(
            re.compile(r"Calibrated · preprocess \d+ ms · decode \d+ ms · reply \d+ ms")
        )
        expect(page.locator("#simulated")).to_be_visible()

        del headset.outlet
        with monkeypatch.context() as impatient:
            impatient.setattr("brainzoo.live.lsl._SILENCE_SECONDS", 1)
            expect(page.locator("#sources")).to_contain_text("'nirs' dropped. Reconnecting.")
        headset.switch_on()
        headset.send_until(second + 60)
        expect(page.locator("#sources")).to_contain_text("Receiving 'cap'")
        expect(page.get_by_role("button", name="Start a trial")).to_be_enabled()


def test_uploads_a_corrupt_file_a_failure_and_markup_in_a_reply(page, live_decoder, speaker, chat):
    markup = '<img src=x onerror="document.title=1"><b>bold</b>'
    session, chat.script = make_session(live_decoder, Endpoint(chat.url, "test", 10)), [429, markup]
    with serving(session, [], Access(token="sixteen-letters-or-more"), 0, 10**7, streams=False) as address:
        page.goto(f"{address}?token=sixteen-letters-or-more")
        expect(page.locator("#replier")).to_contain_text("Only text is sent")
        assert page.url == address
        corrupt = {
            "name": "<i>cut.snirf",
            "mimeType": "application/octet-stream",
            "buffer": speaker[3].read_bytes()[:5000],
        }
        page.locator("#file").set_input_files(corrupt)
        expect(page.locator("#alerts")).to_contain_text("Cannot read <i>cut.snirf")

        page.locator("#file").set_input_files(speaker[3])
        expected = [SENTENCES[label] for label in live_decoder.predict(speaker[3]) if label != "rest"]
        expect(page.locator(".said")).to_have_text(expected)
        expect(page.locator("#alerts")).to_be_empty()
        page.get_by_role("button", name="Send", exact=True).last.click()
        expect(page.locator("#turns .alert")).to_contain_text("rate limit")
        page.get_by_role("button", name="Try again").click()
        expect(page.locator(".reply")).to_have_text(markup)
        assert (page.locator("img, b, i").count(), page.title()) == (0, "brainzoo live")


@pytest.mark.slow
def test_the_demo_needs_nothing_and_says_that_it_is_simulated(page):
    command = [sys.executable, "-m", "brainzoo", "serve", "--demo", "--auto-send", "--port", "0", "--speed", "40"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            page.goto(next(found[0] for line in server.stderr if (found := re.search(r"http://\S+", line))))
            expect(page.locator("#simulated")).to_be_visible()
            expect(page.locator("#replier")).to_contain_text("prepared answers, and no chat model")
            expect(page.locator(".reply").nth(1)).to_be_attached()
            server.send_signal(signal.SIGINT)
            assert (server.communicate(timeout=30)[0].startswith("Stopped after"), server.returncode) == (True, 0)
        finally:
            server.kill()
