"""Turns, replies and the page's guards, without a browser."""

import io
import json
import logging

import pytest

import brainzoo
from brainzoo.common.errors import Notice
from brainzoo.live.access import Access
from brainzoo.live.app import create_app
from brainzoo.live.conversation import Conversation
from brainzoo.live.interpreter import Interpreter, Reading, Script
from brainzoo.live.replies import Endpoint, LocalModel
from tests.support.chat_server import ChatServer
from tests.support.commands import ROOT, refusal
from tests.support.hub_models import MINILM, MPNET, from_hub
from tests.support.language import spoken, spoken_arrays
from tests.support.live import eventually, make_session

KEY, TOKEN = "sk-a-very-secret-key", "a-token-of-enough-length"


def say(conversation, sentence, confidence=0.9):
    conversation.add(Reading(sentence, "topic", confidence), "test", "", {})
    return settled(conversation)


def settled(conversation):
    eventually(lambda: all(turn["state"] != "sending" for turn in conversation.turns()))
    return conversation.turns()[-1]


def test_only_confident_or_confirmed_text_is_sent(chat):
    conversation = Conversation(Endpoint(chat.url, "small", 5), 0.6, auto_send=True)
    states = [
        say(conversation, *each)["state"] for each in (("unsure", 0.59), ("", 0.9), ("generated", None), ("one", 0.6))
    ]
    assert (states, len(chat.requests)) == (["abstained", "silent", "waiting", "answered"], 1)
    conversation.auto_send = False
    assert say(conversation, "two")["state"] == "waiting"
    conversation.send(5)
    assert settled(conversation)["reply"] == "You said: two"
    request = chat.requests[-1]
    assert (request.keys(), request["path"], request["model"]) == (
        {"path", "key", "model", "messages"},
        "/v1/chat/completions",
        "small",
    )
    assert [tuple(each.values()) for each in request["messages"][1:]] == [
        ("user", "one"),
        ("assistant", "You said: one"),
        ("user", "two"),
    ]
    with pytest.raises(brainzoo.BrainzooError, match="no longer open"):
        conversation.send(5)


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (429, "rate limit is reached; wait 7 s"),
        (401, "refused the key"),
        (500, "answered 500"),
        ("slow", "within 0.7 s"),
        ("garbage", "no chat reply"),
    ],
)
def test_a_failure_is_shown_without_the_key_and_loses_no_turn(fault, shown, chat, monkeypatch, caplog):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    caplog.set_level(logging.DEBUG)
    conversation, chat.script = (
        Conversation(Endpoint(chat.url, "small", 0.7), 0.6, auto_send=True),
        [fault, f"It is {KEY}"],
    )
    failed = say(conversation, "hello")
    assert (failed["state"], shown in failed["error"], chat.requests[0]["key"]) == ("failed", True, f"Bearer {KEY}")
    conversation.send(failed["id"])
    assert (settled(conversation)["reply"], chat.requests[1]["messages"]) == (
        "It is [key]",
        chat.requests[0]["messages"],
    )
    assert KEY not in json.dumps(failed) + caplog.text


def test_each_kind_of_answer_is_shown_for_what_it_is(chat):
    def choice(content, reason="stop", **more):
        return {"finish_reason": reason, "message": {"role": "assistant", "content": content, **more}}

    parts = [{"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}]}, {"type": "text", "text": "Yes."}]
    cases = [
        (choice(None, refusal="I cannot help."), "I cannot help."),
        (choice(parts), "Yes."),
        (choice("<think>Hm.</think>\n\nYes."), "Yes."),
        (choice("It is", "length"), "It is [cut off]"),
        (choice("It is", "content_filter"), "It is [cut off]"),
        (choice(None, "content_filter"), "The endpoint's content filter withheld the reply."),
        (choice("<think>Hm", "length"), "The endpoint reached its token limit before it replied."),
        (choice(None, "tool_calls"), "The endpoint's answer holds no chat reply."),
        ((429, "insufficient_quota"), "The endpoint answered 429: the account's quota is used up."),
        (
            (400, "context_length_exceeded"),
            "The endpoint answered 400: the conversation is too long; start a new topic.",
        ),
    ]
    conversation, chat.script = Conversation(Endpoint(chat.url, "small", 5), 0.6, True), [step for step, _ in cases]
    turns = [say(conversation, "hello") for _ in cases]
    assert [turn["reply"] or turn["error"] for turn in turns] == [shown for _, shown in cases]


def test_blanks_that_keep_a_connection_alive_do_not_put_off_the_time_out(chat):
    chat.script = ["busy"]
    with pytest.raises(brainzoo.BrainzooError, match=r"no answer within 0\.15 s"):
        Endpoint(chat.url, "small", 0.15).reply([{"role": "user", "content": "hello"}])


def test_the_whole_path_serves_as_an_address_and_a_mangled_key_is_refused(chat, monkeypatch):
    with pytest.warns(Notice, match="without /chat/completions"):
        Endpoint(f"{chat.url}/chat/completions", "small", 5).reply([{"role": "user", "content": "hello"}])
    assert chat.requests[0]["path"] == "/v1/chat/completions"
    monkeypatch.setenv("OPENAI_API_KEY", f"\u201c{KEY}\u201d")
    with pytest.raises(brainzoo.BrainzooError, match="OPENAI_API_KEY holds characters"):
        Endpoint(chat.url, "small", 5)


def test_a_dead_endpoint_is_shown_and_may_come_back():
    gone = ChatServer()
    gone.stop()
    conversation = Conversation(Endpoint(gone.url, "small", 5), 0.6, auto_send=True)
    assert say(conversation, "hello")["error"] == "The endpoint cannot be reached."
    for _ in range(300):
        conversation.add(Reading("", "rest", 0.9), "test", "", {})
    back = ChatServer(gone.server_port)
    conversation.send(1)
    eventually(lambda: conversation.turns()[0]["reply"] == "You said: hello")
    back.stop()
    assert len(conversation.turns()) == 201


@pytest.mark.slow
def test_a_local_model_answers_with_its_own_continuation(tiny_lm, tmp_path):
    import transformers

    tokenizer = transformers.AutoTokenizer.from_pretrained(tiny_lm)
    tokenizer.chat_template = "<s>{{ messages[-1].content }}"
    tokenizer.save_pretrained(tmp_path)
    transformers.AutoModelForCausalLM.from_pretrained(tiny_lm).save_pretrained(tmp_path)
    turn = say(Conversation(LocalModel(str(tmp_path)), 0.6, auto_send=True), "We will")
    assert turn["reply"].startswith("talk about")
    assert LocalModel(tiny_lm).reply([{"role": "user", "content": "dog " * 500}])


@pytest.mark.parametrize("encoder", [MINILM, pytest.param(MPNET, marks=pytest.mark.slow)])
def test_follow_up_questions_are_picked_by_cosine_and_not_repeated(speaker, encoder):
    decoder = brainzoo.create_model("ridge_embedding", encoder=from_hub(encoder), recipe="live").fit(speaker[:3])
    script, data = (
        Script.read(ROOT / "configs/live/sentences.csv", ROOT / "configs/live/questions.csv"),
        brainzoo.load_dataset(speaker[3]),
    )
    venus, rest = (data[data.labels == label][0] for label in ("venus", "rest"))
    interpreter, questions = Interpreter(decoder, script), script.questions["venus"]
    first, silent = (decoder.fitted.recipe.cut(each).recordings[0] for each in (venus, rest))
    assert interpreter.read(first, "").sentence == "Tell me why Venus is so hot."
    best, second = (questions[at] for at in decoder.rank(venus, questions)[0].argsort()[:-3:-1])
    assert [interpreter.read(first, "", "venus", asked).sentence for asked in ([], [best])] == [best, second]
    assert (interpreter.read(silent, "", "venus").sentence, [len(each) for each in script.questions.values()]) == (
        "",
        [10] * 3,
    )


def test_a_decoder_that_writes_gives_its_text_and_waits_for_the_user(writer, chat, tmp_path):
    import numpy as np

    np.savez(tmp_path / "trials.npz", **spoken_arrays(seed=9, n_trials=3)[0])
    session = make_session(writer, Endpoint(chat.url, "small", 5), auto_send=True)
    session.decode_file(tmp_path / "trials.npz", "file")
    expected = writer.predict(spoken(seed=9, n_trials=3), context=False).tolist()
    assert [(turn["reading"]["sentence"], turn["state"]) for turn in session.conversation.turns()] == [
        (each, "waiting") for each in expected
    ]


def test_a_text_of_little_confidence_is_held_back(searcher, chat, tmp_path):
    import numpy as np

    arrays = spoken_arrays(seed=9, n_trials=8)[0]
    arrays["X"][4:] *= 10
    np.savez(tmp_path / "trials.npz", **arrays)
    session = make_session(searcher, Endpoint(chat.url, "small", 5), auto_send=True, threshold=0.3)
    session.decode_file(tmp_path / "trials.npz", "file")
    states = [turn["state"] for turn in session.conversation.turns()]
    assert (states, chat.requests) == (4 * ["waiting"] + 4 * ["abstained"], [])


def client_of(decoder, limit=10**7, **access):
    return create_app(make_session(decoder), Access(**access), limit).test_client()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "127.0.0.1:8765", "Origin": "http://127.0.0.1:8765"}, 200),
        ({"Host": "[::1]:8765"}, 200),
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "localhost.elsewhere.example"}, 403),
        ({"Host": "elsewhere.example@localhost"}, 403),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://localhost:9999"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_host_and_origin_are_checked(headers, status, live_decoder):
    client = client_of(live_decoder)
    assert (
        client.get("/api/state", headers=headers).status_code,
        client.post("/api/topic", headers=headers).status_code,
    ) == (status, status)


def test_beyond_loopback_everything_needs_the_token(live_decoder):
    assert "BRAINZOO_TOKEN" in refusal("serve", "--demo", "--host", "0.0.0.0")
    client = client_of(live_decoder, host="0.0.0.0", token=TOKEN, names=["lab.example"])
    assert {client.get(path).status_code for path in ("/", "/?token=wröng", "/api/state", "/static/page.js")} == {401}
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    hosts = ("lab.example", "192.0.2.1:8765", "elsewhere.example")
    assert [client.get("/api/state", headers=bearer | {"Host": host}).status_code for host in hosts] == [200, 200, 403]
    assert "HttpOnly" in client.get(f"/?token={TOKEN}").headers["Set-Cookie"]
    assert client.get("/api/state").json["model"] == "logistic"
    assert TOKEN not in client.get("/api/state").text + client.get("/").text


def test_uploads_are_limited_in_size_and_kind_and_their_names_lead_nowhere(live_decoder, speaker):
    def upload(name, content, limit=10**7):
        response = client_of(live_decoder, limit).post("/api/upload", data={"file": (io.BytesIO(content), name)})
        return response.status_code, response.json.get("error", response.json)

    content = speaker[3].read_bytes()
    assert upload("../../run.SNIRF", content) == (200, {"trials": 16})
    assert upload("run.snirf", content, 1000) == (413, "The file is over the limit of 0.001 MB. See --max-upload.")
    assert upload("run.snirf", b"")[1] == "Cannot read run.snirf: it is empty."
    assert all(
        "An upload is one file of these kinds" in upload(name, b"source: /")[1] for name in ("dataset.yaml", "a.vhdr")
    )


def test_the_commands_mistakes(live_decoder, tmp_path):
    saved = live_decoder.save_pretrained(tmp_path / "saved")
    (tmp_path / "sentences.csv").write_text("label,text\nleft,Go left.\n")
    mistakes = {
        "Give a checkpoint, or --demo": [],
        "one stream at a time": [saved, "--markers", "events"],
        "--endpoint with --chat-model": [saved, "--endpoint", "http://127.0.0.1:1/v1"],
        "Put its key in OPENAI_API_KEY": [saved, "--endpoint", "http://me:secret@127.0.0.1:1", "--chat-model", "a"],
        "An endpoint is an address": [saved, "--endpoint", "http://127.0.0.1:PORT/v1", "--chat-model", "a"],
        "the demo has its own": ["--demo", "--calibrate", "run.snirf"],
        "no folder": [saved, "--watch", tmp_path / "absent"],
        "The sentences are for left": [saved, "--sentences", tmp_path / "sentences.csv"],
        "need a decoder that embeds": [saved, "--questions", ROOT / "configs/live/questions.csv"],
        "A forecaster decodes no sentence": ["lstm_forecaster.tufts_fnirs2mw"],
    }
    for cause, arguments in mistakes.items():
        assert cause in " ".join(refusal("serve", *arguments).split())


def test_the_pages_files_keep_their_types_whatever_the_system_says(live_decoder, monkeypatch):
    monkeypatch.setattr("mimetypes.guess_type", lambda *_: ("text/plain", None))
    client = client_of(live_decoder)
    types = [client.get(path).mimetype for path in ("/", "/static/page.js", "/static/page.css")]
    assert types == ["text/html", "text/javascript", "text/css"]
