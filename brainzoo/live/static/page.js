"use strict";

const COLOURS = ["#1f5fbf", "#c9302c", "#2a8a4a", "#b86e00", "#7a4fb5", "#0f8a94"];
let state = null;
let refusal = "";

async function post(path, body) {
  try {
    const response = await fetch(path, { method: "POST", body });
    refusal = response.ok ? "" : (await response.json()).error;
  } catch {
    refusal = "The server did not take that.";
  }
}

function button(title, path) {
  const element = make("button", "", title);
  element.onclick = () => post(path);
  return element;
}

function drawSignal(signal) {
  const { width, height } = byId("signal");
  const context = byId("signal").getContext("2d");
  const channels = Object.entries(signal ?? {});
  const left = 190;
  context.clearRect(0, 0, width, height);
  context.font = "22px system-ui, sans-serif";
  context.lineWidth = 2;
  context.fillStyle = "#555";
  if (!channels.length) context.fillText("No stream is running.", 0, 30);
  channels.forEach(([name, values], row) => {
    const middle = ((row + 0.5) * height) / channels.length;
    context.fillText(name, 0, middle + 7, left - 10);
    context.strokeStyle = COLOURS[row % COLOURS.length];
    context.beginPath();
    values.forEach((value, at) => {
      context.lineTo(left + (at * (width - left)) / (values.length - 1 || 1), middle - (0.45 * value * height) / channels.length);
    });
    context.stroke();
  });
}

function drawStream(stream) {
  if (stream.busy) {
    byId("countdown").textContent = "Decoding";
    return;
  }
  drawSignal(stream.signal);
  const isRunning = stream.remaining != null;
  byId("start").disabled = !stream.signal;
  byId("progress").value = isRunning ? 1 - Math.min(1, stream.remaining / stream.trial_seconds) : 0;
  byId("countdown").textContent = isRunning ? `${stream.remaining.toFixed(1)} s left` : "Between trials";
}

function scoreRow(title, value, shown) {
  const meter = make("meter", "");
  meter.value = value;
  return make("tr", "", make("td", "", title), make("td", "", meter), make("td", "", shown));
}

function drawLast(turn) {
  const { sentence, label, confidence, probabilities, similarities, gate } = turn.reading;
  const isUnsure = confidence !== null && confidence < state.threshold;
  byId("sentence").textContent = isUnsure
    ? `Not sure (below ${percent(state.threshold)}), so it abstains.`
    : sentence || `Nothing to say (${label || "no text"}).`;
  byId("scores").replaceChildren(
    ...Object.entries(probabilities).map(([name, value]) => scoreRow(name, value, percent(value))),
    ...Object.entries(similarities).slice(0, 3).map(([text, value]) => scoreRow(text, value, `cosine ${value.toFixed(2)}`)),
  );
  const stages = Object.entries(turn.milliseconds).map(([stage, time]) => `${stage} ${time.toFixed(0)} ms`);
  if (gate !== null) stages.unshift(`the gate gives a task ${percent(gate)}`);
  const kind = confidence === null ? "Generated text has no confidence" : !label ? `Confidence ${percent(confidence)}` : state.calibrated ? "Calibrated" : "Not calibrated";
  byId("timings").textContent = [kind, ...(turn.marker ? [`marked ${turn.marker}`] : []), ...stages].join(" · ");
}

function turnItem(turn) {
  const notes = { abstained: "Not sure, so not sent", waiting: "Not sent", sending: "Waiting for the reply", failed: "Kept" };
  const sends = { abstained: "Send anyway", waiting: "Send", failed: "Try again" };
  const actions = make("div", "actions note", notes[turn.state] ?? "");
  if (turn.state in sends) {
    if (state.replier) actions.append(button(sends[turn.state], `/api/turns/${turn.id}/send`));
    actions.append(button("Dismiss", `/api/turns/${turn.id}/dismiss`));
  }
  const item = make("li", turn.state, make("p", "said", turn.reading.sentence), actions);
  if (turn.error) item.append(make("p", "alert", turn.error));
  if (turn.reply) item.append(make("p", "reply", turn.reply));
  return item;
}

function draw(latest) {
  state = latest;
  byId("about").textContent = state.model;
  byId("simulated").hidden = !state.simulated;
  byId("replier").textContent = state.replier
    ? `Replies: ${state.replier}. Only text is sent.`
    : "No chat model is set, so sentences are decoded and not answered.";
  whenChanged("auto", state.auto_send, () => (byId("auto").checked = state.auto_send));
  drawAlerts([refusal, ...state.warnings].filter(Boolean));
  drawStream(state.stream);
  drawSourcesAndNotices(state);
  whenChanged("turns", state.turns, () => {
    const list = byId("turns");
    const wasAtEnd = list.scrollHeight - list.scrollTop - list.clientHeight < 40;
    list.replaceChildren(...state.turns.filter((turn) => turn.reading.sentence && turn.state !== "dismissed").map(turnItem));
    if (wasAtEnd) list.scrollTop = list.scrollHeight;
    if (state.turns.length) drawLast(state.turns.at(-1));
  });
}

byId("start").onclick = () => post("/api/trial");
byId("topic").onclick = () => post("/api/topic");
byId("auto").onchange = (event) => post(`/api/auto-send/${event.target.checked ? "on" : "off"}`);
byId("file").onchange = async (event) => {
  const [file] = event.target.files;
  const body = new FormData();
  body.append("file", file);
  if (file.size > state.max_upload_bytes) refusal = `${file.name} is over the limit of ${state.max_upload_bytes / 1e6} MB.`;
  else await post("/api/upload", body);
  event.target.value = "";
};
poll("/api/state", draw);
