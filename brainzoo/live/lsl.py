"""A Lab Streaming Layer stream, and its markers. Both are looked for again whenever they drop."""

import ctypes
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from brainzoo.common.errors import BrainzooError, missing_extra
from brainzoo.common.names import as_name
from brainzoo.live.receiver import Receiver
from brainzoo.live.streams import follow
from brainzoo.sources.formats.xdf import annotation_kinds, is_trigger_line

_RESOLVE_SECONDS, _OPEN_SECONDS, _SILENCE_SECONDS, _POLL_SECONDS = 1.0, 5.0, 3.0, 0.05
_OTHER_CLOCK_SECONDS = 3600  # no delay is this long
_MOST_LAG_SECONDS = 5.0  # beyond it, stamps are no sample's age but another clock's
_MOST_STREAMS = 1024
_LONGEST_LINE_PAUSE = 0.25  # seconds; samples may come in bursts


class LSLSource:
    """`stream` and `markers` are each a name or a type."""

    speed, is_simulated = 1.0, False

    def __init__(self, stream: str, markers: str | None = None) -> None:
        try:
            from mne_lsl import lsl
        except ImportError as error:
            raise missing_extra("A Lab Streaming Layer stream", "live") from error
        self.lsl, self.stream, self.markers = lsl, stream, markers
        self._device: tuple[str, ...] = ()
        self._rate = 0.0  # the signal's
        self._lead = 0.0  # of the signal's stamps over LSL's clock
        self._leads: deque[float] = deque(maxlen=100)

    def now(self) -> float:
        """On the clock of the signal's stamps. If that is not LSL's, the chunk that was least delayed tells it."""
        lead = max(list(self._leads), default=0.0)
        return float(self.lsl.local_clock() + lead * (abs(lead) > _MOST_LAG_SECONDS))

    def run(self, session: Receiver, stop: threading.Event) -> None:
        session.report("stream", f"Looking for '{self.stream}'.", is_well=False)
        if self.markers:
            threading.Thread(target=self._follow_markers, args=(session, stop), daemon=True).start()
        while not stop.is_set():
            try:
                if inlet := self._open(self.stream):
                    self._follow(inlet, session, stop)
            except BrainzooError as error:
                session.report("stream", f"'{self.stream}' cannot be {session.purpose}. {error}", is_well=False)
                stop.wait(_OPEN_SECONDS)
            except (RuntimeError, TimeoutError):  # how liblsl says that an outlet has gone
                session.report("stream", f"'{self.stream}' dropped. Reconnecting.", is_well=False)
            finally:
                session.disconnect()

    def _open(self, wanted: str) -> Any:
        found = _resolve()
        for key in ("name", "stype"):
            matches = [each for each in found if _text(each, key).casefold() == wanted.casefold()]
            if len(matches) > 1:  # one of them may be somebody else's brain
                raise BrainzooError(f"{len(matches)} streams answer to '{wanted}'. Give a name that only one has.")
            if matches:
                try:
                    inlet = self.lsl.StreamInlet(matches[0], recover=False, processing_flags=["clocksync"])
                except UnicodeDecodeError as error:
                    raise BrainzooError("Its name or type is not UTF-8. Rename it where it is sent.") from error
                inlet.open_stream(_OPEN_SECONDS)
                return inlet
        return None

    def _follow(self, inlet: Any, session: Receiver, stop: threading.Event) -> None:
        if not inlet.sfreq or inlet.dtype == "string":
            raise BrainzooError("It holds markers, and no signal of a regular rate.")
        info = inlet.get_sinfo(_OPEN_SECONDS)
        header = _header(info)
        device = tuple(_text(info, key) for key in ("name", "hostname", "source_id"))
        if self._device not in ((), device):
            session.tell(
                f"'{self.stream}' now comes from another source: '{device[0]}' on {device[1]}. "
                "Check that it is the same person."
            )
        self._device, self._rate = device, inlet.sfreq
        session.report("stream", f"Receiving '{inlet.name}'.")
        self._leads.clear()
        follow(lambda: self._receive(inlet, stop), header, inlet.name, inlet.sfreq, session)

    def _receive(self, inlet: Any, stop: threading.Event) -> tuple[np.ndarray, np.ndarray]:
        signal, stamps = _pull(inlet, stop)
        self._lead = stamps[-1] - self.lsl.local_clock()
        self._leads.append(self._lead)
        return signal, stamps

    def _follow_markers(self, session: Receiver, stop: threading.Event) -> None:
        assert self.markers
        status = f"Looking for '{self.markers}'."
        while not stop.is_set():
            session.report("markers", status, is_well=False)
            try:
                if inlet := self._open(self.markers):
                    session.report("markers", f"Receiving '{inlet.name}'.")
                    for stamp, marker in _events(inlet, stop, lambda: self._rate):
                        session.mark(self._placed(stamp, session), marker)
            except BrainzooError as error:
                status = str(error)
            except (RuntimeError, TimeoutError):
                status = f"'{self.markers}' dropped. Reconnecting."

    def _placed(self, stamp: float | None, session: Receiver) -> float:
        """A marker's time on the signal's clock. Clock correction cannot mend a sender that stamps in Unix time."""
        now = self.lsl.local_clock() + self._lead
        if stamp is not None and abs(stamp - now) < _OTHER_CLOCK_SECONDS:
            return stamp
        cause = "is not UTF-8" if stamp is None else "is stamped by another clock than the signal"
        session.tell(f"A marker of '{self.markers}' {cause}, so the time of its arrival is used.")
        return now


def _resolve() -> list[Any]:
    """Every outlet. mne_lsl's `resolve_streams` merges those with equal headers, as two devices of one make have."""
    from mne_lsl.lsl.load_liblsl import lib
    from mne_lsl.lsl.stream_info import _BaseStreamInfo

    found = (ctypes.c_void_p * _MOST_STREAMS)()
    count = lib.lsl_resolve_all(ctypes.byref(found), _MOST_STREAMS, ctypes.c_double(_RESOLVE_SECONDS))
    return [_BaseStreamInfo(found[at]) for at in range(count)]


def _text(info: Any, field: str) -> str:
    """liblsl passes on any bytes, and mne_lsl takes them for UTF-8."""
    try:
        return getattr(info, field)
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def _header(info: Any) -> dict[str, Any]:
    return _as_pyxdf(ElementTree.fromstring(_text(info, "as_xml")))


def _events(inlet: Any, stop: threading.Event, signal_rate: Callable[[], float]) -> Iterator[tuple[float | None, str]]:
    """Each marker, after its time stamp if that can be had."""
    kinds, held, before = annotation_kinds(_header(inlet.get_sinfo(_OPEN_SECONDS))), "", None
    while not stop.is_set():
        try:
            sample, stamp = inlet.pull_sample(timeout=0.2)
        except UnicodeDecodeError as error:
            yield None, as_name(error.object.decode("latin-1"))
            continue
        if stamp is None:
            continue
        if len(kinds) == len(sample):
            yield from ((stamp, as_name(kinds[at])) for at in np.flatnonzero(sample))
            continue
        marker = as_name(sample[0])
        # A trigger line rests at 0 and holds each value for a while. Some senders declare a rate that they do not keep.
        is_line = inlet.dtype != "string" and is_trigger_line(inlet.sfreq, signal_rate())
        is_line = is_line and (before is None or stamp - before < max(_LONGEST_LINE_PAUSE, 3 / inlet.sfreq))
        is_idle, held, before = is_line and marker in ("0", "-0", held), marker, stamp
        if marker and not is_idle:
            yield stamp, marker


def _pull(inlet: Any, stop: threading.Event) -> tuple[np.ndarray, np.ndarray]:
    """The next samples, `(channel, time)`. A stream that falls silent counts as dropped."""
    started = time.monotonic()
    while not stop.is_set() and time.monotonic() - started < max(_SILENCE_SECONDS, 5 / inlet.sfreq):
        samples, stamps = inlet.pull_chunk(timeout=_POLL_SECONDS)
        if len(stamps):
            return np.array(samples, float).T, stamps.copy()  # the inlet reuses its buffers
    raise TimeoutError


def _as_pyxdf(element: ElementTree.Element) -> Any:
    children = defaultdict(list)
    for child in element:
        children[child.tag].append(_as_pyxdf(child))
    return children or element.text
