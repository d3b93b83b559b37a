import time

from brainzoo.live.conversation import Conversation
from brainzoo.live.interpreter import Script
from brainzoo.live.session import Session
from brainzoo.sources.simulation.design import SENTENCES


def make_session(decoder, replier=None, threshold=0.4, auto_send=False, script=None, **options):
    return Session(decoder, Conversation(replier, threshold, auto_send), script or Script(SENTENCES), **options)


def eventually(check, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found
