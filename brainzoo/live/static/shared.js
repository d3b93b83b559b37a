"use strict";
// Everything from the server goes in through textContent, so no sentence, reply or file name can act as markup.

const POLL_MS = 200;
const byId = (id) => document.getElementById(id);
const percent = (share) => `${(100 * share).toFixed(0)}%`;
const drawn = new Map();

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

// Rebuilding an unchanged part would take the focus, or a click, from its buttons.
function whenChanged(key, value, draw) {
  const text = JSON.stringify(value);
  if (drawn.get(key) !== text) {
    drawn.set(key, text);
    draw();
  }
}

function drawAlerts(alerts) {
  whenChanged("alerts", alerts, () => byId("alerts").replaceChildren(...alerts.map((text) => make("p", "alert", text))));
}

function drawSourcesAndNotices({ sources, notices }) {
  whenChanged("sources", sources, () => {
    const items = Object.values(sources).map((each) => make("li", each.is_well ? "note" : "unwell", each.status));
    byId("sources").replaceChildren(...items);
  });
  whenChanged("notices", notices, () => {
    byId("notices").hidden = !notices.length;
    byId("notices").querySelector("ul").replaceChildren(...notices.map((text) => make("li", "", text)));
  });
}

async function poll(path, draw, onSilence = () => {}) {
  try {
    const response = await fetch(path);
    if (!response.ok) throw new Error();
    draw(await response.json());
  } catch {
    onSilence();
    drawAlerts(["The server does not answer. Trying again."]);
  }
  setTimeout(poll, POLL_MS, path, draw, onSilence);
}
