"""The JSON that the recording page polls and posts."""

from typing import Any

from flask import Flask, jsonify, request
from pydantic import Field, FiniteFloat

from brainzoo.common.settings import Settings
from brainzoo.live.record.sitting import Sitting


class _Page(Settings):
    page: str = Field(min_length=1, max_length=100)  # a name that each tab gives itself


class _Drawn(_Page):
    number: int
    step: str
    moment: FiniteFloat
    spoken: bool = False


def add_routes(app: Flask, sitting: Sitting) -> None:
    @app.get("/api/record/state")
    def sitting_state() -> Any:
        return jsonify(sitting.state(request.args.get("page", "")) | {"warnings": sitting.warnings(True)})

    @app.get("/api/record/clock")
    def clock() -> Any:
        return {"now": sitting.clock.now()}

    @app.post("/api/record/<any(start, next):action>")
    def lead(action: str) -> Any:
        return (sitting.start if action == "start" else sitting.next_trial)(_Page.parse(_body()).page) or {}

    @app.post("/api/record/drawn")
    def drawn() -> Any:
        sitting.drawn(**dict(_Drawn.parse(_body())))
        return {}

    @app.post("/api/record/<any(pause, spoil, live):action>")
    def act(action: str) -> Any:
        {"pause": sitting.pause, "spoil": sitting.spoil, "live": sitting.go_live}[action]()
        return {}


def _body() -> Any:
    body = request.get_json(silent=True)
    return body if isinstance(body, dict) else {}
