"use strict";
// What is shown between the trials, and the keys.

const HINT = "Space pauses. X marks a trial as spoilt.";
const SVG = "http://www.w3.org/2000/svg";
let state = null;
let refusal = "";
let hasSeenRunning = false; // a poll that was under way at the start may still say otherwise

const isOnStage = () => !byId("stage").hidden;

function shape(tag, attributes, ...children) {
  const element = document.createElementNS(SVG, tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

function drawQuality(channels) {
  const unplaced = channels.filter((each) => !each.place);
  const across = Math.ceil(Math.sqrt(unplaced.length));
  const radius = channels.length > 40 ? 4 : 10;
  const spots = channels.map((each) => {
    const at = unplaced.indexOf(each);
    const inGrid = (step) => (1.4 * (step + 0.5)) / across - 0.7;
    const [x, y] = each.place ?? [inGrid(at % across), -inGrid(Math.floor(at / across))];
    const title = shape("title", {}, `${each.name}: ${each.state} (${each.detail})`);
    const spot = shape("circle", { r: radius, class: each.state === "good" ? "good" : "poor" }, title);
    const name = radius > 4 && each.name.length < 5 ? [shape("text", {}, each.name)] : [];
    return shape("g", { transform: `translate(${100 * x} ${-100 * y})` }, spot, ...name);
  });
  byId("spots").replaceChildren(...spots);
  const poor = channels.filter((each) => each.state !== "good");
  const places = unplaced.length ? ` The places of ${unplaced.length} are unknown, so they are drawn in rows.` : "";
  byId("verdict").textContent = channels.length
    ? `${channels.length - poor.length} of ${channels.length} look good.${places}`
    : state.has_stream ? "Measuring." : "";
  byId("poor").replaceChildren(...poor.slice(0, 20).map((each) => make("li", "", `${each.name}: ${each.state} (${each.detail})`)));
}

const scoreText = (score) => (score ? `${percent(score.accuracy)} of ${score.n}, chance ${percent(score.chance)}` : "");

function drawResults({ runs, overall, advice }) {
  const kinds = Object.entries({ all: "Right", without_rest: "Right without rest" }).filter(([key]) => overall?.[key]);
  const row = (title, scores) => {
    const cells = scores.why_not ? [make("td", "note", scores.why_not)] : kinds.map(([key]) => make("td", "", scoreText(scores[key])));
    if (scores.why_not) cells[0].colSpan = 2;
    return make("tr", "", make("td", "", title), ...cells);
  };
  byId("results").hidden = !runs.length;
  byId("runs").replaceChildren(
    make("tr", "", ...["Run", ...kinds.map(([, title]) => title)].map((title) => make("th", "", title))),
    ...runs.map((each) => row(String(each.run), each)),
    ...(runs.length > 2 && kinds.length ? [row("All", overall)] : []),
  );
  byId("advice").textContent = state.reviewing ? "Scoring the last run." : advice ?? "";
}

function drawEnd({ decoder, reason, findings, periods, audit }) {
  if (!decoder) return byId("summary").replaceChildren(make("p", "", state.fault ? "" : "Auditing the trials, and making your decoder."));
  const decoded = Object.entries(periods).filter(([, each]) => each.balanced_accuracy !== null);
  const scores = decoded.map(([name, each]) => `${name} ${percent(each.balanced_accuracy)}`).join(", ");
  byId("summary").replaceChildren(
    make("p", "", `It is saved in ${decoder}.`),
    make("p", "note", reason),
    ...(findings.length ? findings.map((text) => make("p", "alert", text)) : [make("p", "", "The audit found no leak.")]),
    make("p", "note", `It decoded each period by itself: ${scores}, where chance is ${percent(decoded[0]?.[1].balanced_chance)}. Its report is ${audit}.`),
  );
}

function draw(latest) {
  state = latest;
  const { phase, design } = state;
  if (phase === "live") return location.reload();
  if (isOnStage()) {
    const isLed = phase === "running" && state.leads;
    if (isLed || !hasSeenRunning) return (hasSeenRunning ||= isLed);
    leaveStage();
  }
  const isOver = phase === "finishing" || phase === "done";
  byId("about").textContent = design.labels.join(", ");
  byId("simulated").hidden = !state.simulated;
  byId("instruction").textContent = design.instruction;
  byId("rest").hidden = !design.labels.includes("rest");
  byId("progress").value = state.n_kept / state.n_trials;
  byId("count").textContent = `${state.n_kept} of ${state.n_trials} trials, about ${Math.ceil(state.minutes / state.speed)} min to go`;
  byId("start").textContent = phase === "ready" ? `Start run ${state.run} of ${state.n_runs}` : "Go on";
  byId("start").disabled = !state.has_stream;
  byId("task").hidden = isOver;
  byId("end").hidden = !isOver;
  byId("live").hidden = phase !== "done";
  whenChanged("phase", phase, () => phase === "done" && byId("live").focus());
  drawAlerts([...new Set([state.fault, refusal, ...state.warnings])].filter(Boolean));
  drawSourcesAndNotices(state);
  whenChanged("quality", [state.quality, state.has_stream], () => drawQuality(state.quality));
  whenChanged("results", [state.results, state.reviewing, state.fault], () => {
    drawResults(state.results);
    drawEnd(state.results);
  });
}

function explain(error) {
  refusal = error instanceof TypeError ? "" : error.message; // the poll says when the server is gone
}

function pause() {
  leaveStage();
  ask("pause").catch(explain);
}

function start() {
  if (!state?.has_stream || byId("task").hidden) return;
  refusal = "";
  byId("hint").textContent = HINT;
  leadRun(state, () => (hasSeenRunning = false)).catch((error) => {
    explain(error);
    ask("pause").catch(() => {});
  });
}

async function spoil() {
  await ask("spoil").catch(explain);
  byId("hint").textContent = "Marked as spoilt.";
  setTimeout(() => (byId("hint").textContent = HINT), 1500);
}

document.onkeydown = (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  const isControl = !isOnStage() && event.target.matches("button, input, summary");
  if (event.key === " " && !isControl) {
    event.preventDefault();
    isOnStage() ? pause() : start();
  } else if (event.key === "Escape" && isOnStage()) pause();
  else if (event.key.toLowerCase() === "x") spoil();
};
// A hidden tab draws no frames.
document.onvisibilitychange = () => document.hidden && isOnStage() && pause();
byId("start").onclick = start;
byId("live").onclick = () => ask("live").catch(explain);
byId("speak").onchange = (event) => {
  refusal = event.target.checked && !localVoice() ? "This browser has no voice of its own, so it only beeps." : "";
};
window.speechSynthesis?.getVoices(); // some browsers list them only once they have been asked
poll(`/api/record/state?page=${encodeURIComponent(PAGE)}`, draw, leaveStage);
