"""The Flask application: its page, and the JSON that the page polls and posts."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, jsonify, redirect, request
from werkzeug.exceptions import HTTPException

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.live.access import Access
from brainzoo.live.receiver import Receiver
from brainzoo.live.record.routes import add_routes
from brainzoo.live.record.sitting import Sitting
from brainzoo.live.session import Session
from brainzoo.sources.opening.files import READERS, suffix_of

# These name other files, which an upload must not make the server open.
_NOT_UPLOADED = (".vhdr", ".set")
# Flask would ask the system, and Windows's registry may call a script plain text, which `nosniff` then blocks.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_COOKIE = "brainzoo_token"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def create_app(session: Receiver, access: Access, max_upload_bytes: int, warnings: Sequence[str] = ()) -> Flask:
    """A sitting shows its own page, until it goes live."""
    app, sitting = Flask(__package__), session if isinstance(session, Sitting) else None
    app.config["MAX_CONTENT_LENGTH"] = max_upload_bytes
    app.json.sort_keys = False  # type: ignore[attr-defined]

    @app.before_request
    def guard() -> Any:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not access.takes_host(host):
            abort(403, "This server does not answer to that name. See --allow-host.")
        is_foreign = origin is not None and origin not in (f"http://{host}", f"https://{host}")
        if is_foreign or (request.path != "/" and request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")):
            abort(403, "Another site may not use this page.")
        if access.token and request.path == "/" and access.takes_token(request.args.get("token")):
            response = redirect("/")  # so that the token leaves the address bar
            response.set_cookie(_COOKIE, access.token, httponly=True, samesite="Lax")
            return response
        bearer = request.authorization.token if request.authorization else None
        if not access.takes_token(bearer or request.cookies.get(_COOKIE)):
            abort(401, "This page needs its token: open it with ?token=SECRET.")
        return None

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        if request.endpoint in ("static", "page") and response.status_code < 400:
            response.mimetype = _TYPES.get(Path(request.path).suffix.lower() or ".html", "application/octet-stream")
        return response

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> Any:
        too_large = f"The file is over the limit of {max_upload_bytes / 1e6:g} MB. See --max-upload."
        return jsonify(error=too_large if error.code == 413 else error.description), error.code

    @app.errorhandler(BrainzooError)
    def explain(error: BrainzooError) -> Any:
        return jsonify(error=str(error)), 400

    @app.get("/")
    def page() -> Any:
        return app.send_static_file("record.html" if sitting and not sitting.live else "index.html")

    def live() -> Session:
        if not isinstance(found := sitting.live if sitting else session, Session):
            raise BrainzooError("There is no decoder yet.")
        return found

    @app.get("/api/state")
    def state() -> Any:
        return jsonify(
            live().state()
            | {"warnings": live().warnings(True) if sitting else warnings, "max_upload_bytes": max_upload_bytes}
        )

    @app.post("/api/trial")
    def start_trial() -> Any:
        live().start_trial()
        return {}

    @app.post("/api/upload")
    def upload() -> Any:
        file = request.files.get("file")
        name = ((file and file.filename) or "").replace("\\", "/").rpartition("/")[2][-100:]
        suffix = suffix_of(Path(name))
        if file is None or suffix is None or suffix in _NOT_UPLOADED:
            kinds = listing((each for each in READERS if each not in _NOT_UPLOADED), 30)
            raise BrainzooError(f"An upload is one file of these kinds: {kinds}. For others, use --watch.")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"upload{suffix}")
            file.save(path)
            try:
                return {"trials": len(live().decode_file(path, name))}
            except BrainzooError as error:
                raise BrainzooError(str(error).replace(str(path), name)) from error

    @app.post("/api/turns/<int:turn>/<any(send, dismiss):action>")
    def decide(turn: int, action: str) -> Any:
        (live().conversation.send if action == "send" else live().conversation.dismiss)(turn)
        return {}

    @app.post("/api/topic")
    def change_topic() -> Any:
        live().conversation.change_topic()
        return {}

    @app.post("/api/auto-send/<any(on, off):switch>")
    def auto_send(switch: str) -> Any:
        live().conversation.auto_send = switch == "on"
        return {}

    if sitting:
        add_routes(app, sitting)
    return app
