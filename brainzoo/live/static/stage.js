"use strict";
// It draws the trials. Each step is stamped by the frame that shows it, on the clock of the stream.

const PAGE = `${Date.now()} ${Math.random()}`;
const PINGS = 5;
const nextFrame = () => new Promise(requestAnimationFrame);
let turn = 0; // whatever changes it ends the trials that are being led
let sound = null;

async function ask(action, details = {}) {
  const body = JSON.stringify({ page: PAGE, ...details });
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body };
  const response = await fetch(`/api/record/${action}`, options);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// The quickest of a few round trips tells best how the two clocks differ.
async function streamClock(speed) {
  let best = { trip: Infinity };
  for (let ping = 0; ping < PINGS; ping++) {
    const sent = performance.now();
    const response = await fetch("/api/record/clock");
    const trip = performance.now() - sent;
    const { now } = await response.json();
    if (trip < best.trip) best = { trip, now, middle: sent + trip / 2 };
  }
  return (milliseconds) => best.now + (speed * (milliseconds - best.middle)) / 1000;
}

// Only this machine's own voices, so that no cue leaves it.
function localVoice() {
  const voices = window.speechSynthesis?.getVoices().filter((voice) => voice.localService) ?? [];
  return voices.find((voice) => voice.default) ?? voices[0];
}

function say(step, cue) {
  window.speechSynthesis?.cancel(); // a spoken cue must be gone when the written one is
  if (step === "cue" && localVoice()) {
    const utterance = new SpeechSynthesisUtterance(cue);
    utterance.voice = localVoice();
    speechSynthesis.speak(utterance);
  } else if (step === "task" || step === "end") {
    sound ??= new AudioContext();
    const tone = new OscillatorNode(sound, { frequency: step === "task" ? 880 : 440 });
    tone.connect(new GainNode(sound, { gain: 0.1 })).connect(sound.destination);
    tone.start();
    tone.stop(sound.currentTime + 0.08);
  }
}

function showSign(step, cue) {
  const text = make("span", "", step === "cue" ? cue : "+");
  text.setAttribute("elementtiming", step); // so that a benchmark can ask the browser when it was really shown
  byId("sign").className = step;
  byId("sign").replaceChildren(text);
}

// What is changed in one frame is shown as the next begins.
async function drawAt(due, draw, isCurrent) {
  let [before, now] = [await nextFrame(), await nextFrame()];
  while (isCurrent() && now + 1.5 * Math.min(now - before, 20) < due) [before, now] = [now, await nextFrame()];
  if (!isCurrent()) return null;
  draw();
  return nextFrame();
}

async function leadTrial(trial, { design, speed }, isCurrent) {
  let due = performance.now() + (1000 * trial.pause) / speed;
  const onStreamClock = await streamClock(speed);
  let reports = Promise.resolve();
  for (const step of ["cue", "delay", "task", "end"]) {
    const speaks = byId("speak").checked;
    const draw = () => {
      showSign(step, trial.cue);
      if (speaks) say(step, trial.cue);
    };
    const shownAt = await drawAt(due, draw, isCurrent);
    if (shownAt === null) return;
    const report = { number: trial.number, step, moment: onStreamClock(shownAt), spoken: speaks && Boolean(localVoice()) };
    reports = reports.then(() => ask("drawn", report));
    reports.catch(() => {}); // it is heeded at the end of the trial
    due = (step === "cue" ? shownAt : due) + (1000 * (design[step] ?? 0)) / speed;
  }
  await reports;
}

function showStage(isShown) {
  showSign("pause");
  byId("stage").hidden = !isShown;
  byId("overview").hidden = isShown;
}

function leaveStage() {
  turn++;
  window.speechSynthesis?.cancel();
  showStage(false);
}

async function leadRun(state, onStarted) {
  const own = ++turn;
  const isCurrent = () => turn === own;
  try {
    await ask("start");
    onStarted();
    showStage(true);
    while (isCurrent()) {
      const next = await ask("next");
      if (next.wait) await new Promise((resolve) => setTimeout(resolve, (1000 * next.wait) / state.speed));
      else if (next.number) await leadTrial(next, state, isCurrent);
      else break;
    }
  } catch (error) {
    if (isCurrent()) throw error;
  } finally {
    if (isCurrent()) leaveStage();
  }
}
