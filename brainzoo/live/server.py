"""Running a session: its sources in threads, and its page under waitress."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from brainzoo.common.errors import BrainzooError, missing_extra, notify
from brainzoo.live.access import Access
from brainzoo.live.receiver import Receiver


class Source(Protocol):
    def run(self, session: Any, stop: threading.Event) -> None: ...


@contextmanager
def serving(
    session: Receiver, sources: Sequence[Source], access: Access, port: int, max_upload_bytes: int, streams: bool
) -> Iterator[str]:
    """Yields the page's address. Port 0 takes a free one."""
    try:
        import waitress

        from brainzoo.live.app import create_app
    except ImportError as error:
        raise missing_extra("The live page", "live") from error
    warnings = session.warnings(streams)
    for warning in warnings:
        notify(warning)
    app, host = create_app(session, access, max_upload_bytes, warnings), access.host.replace("localhost", "127.0.0.1")
    try:
        # Some room above the limit, so that the application can say what the limit is.
        server = waitress.create_server(
            app, host=host, port=port, max_request_body_size=2 * max_upload_bytes, ident=None
        )
    except (OSError, ValueError) as error:
        raise BrainzooError(f"Cannot listen on {access.host}, port {port} ({error}). See --host and --port.") from error
    stop = threading.Event()
    threads = [threading.Thread(target=_run, args=(source, session, stop), daemon=True) for source in sources]
    for thread in (*threads, threading.Thread(target=server.run, daemon=True)):
        thread.start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.effective_port}/"
    finally:
        stop.set()
        for thread in threads:
            thread.join(5)
        session.close()
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(lambda: waitress.wasyncore.close_all(server._map))  # in the loop's own thread


def _run(source: Source, session: Receiver, stop: threading.Event) -> None:
    try:
        source.run(session, stop)
    except Exception as error:  # the page must say so, and not look alive
        cause = str(error) if isinstance(error, BrainzooError) else f"{type(error).__name__}: {error}"
        session.report("stopped", f"A source of trials has stopped. {cause}", is_well=False)
