// Holds what the daemon has said, and hands it to each view.

import { oneAtATime, read } from "./api.js";
import { instant } from "./calendar.js";
import { byId, show } from "./dom.js";
import { follow } from "./events.js";
import { Explanation } from "./explain.js";
import { showFlow } from "./flow.js";
import { duration } from "./numbers.js";
import { Overrides } from "./overrides.js";
import { Site } from "./site.js";
import { showStatus } from "./status.js";
import { Timeline } from "./timeline.js";
import { askForToken } from "./token.js";

// `now` is the daemon's time. The browser's clock is only used to say how long the daemon has been silent.
const state = { site: null, status: null, history: null, outlook: null, overrides: [], now: null, isLive: false };
const timeline = new Timeline(state, () => explanation.load());
const explanation = new Explanation(state, timeline);
const overrides = new Overrides(state);
let heardAt = null;
let historyStep = null;

function showAll() {
  if (!state.status) return;
  document.querySelector("main").hidden = false;
  showStatus(state);
  showFlow(state);
  overrides.show();
  timeline.show();
}

/** The site comes too, since a reload may have changed it. */
async function readSiteAndHistory(signal) {
  const [site, history] = await Promise.all([read("site", signal), read("history", signal)]);
  Object.assign(state, { site: new Site(site), history });
}

const refresh = oneAtATime(async () => {
  try {
    await readSiteAndHistory();
  } catch {
    historyStep = null; // The next event tries again.
  }
  if (state.isLive) showAll();
});

function heard(name, data) {
  if (name === "outlook") state.outlook = data;
  if (name === "overrides") state.overrides = data.overrides;
  if (name === "status") {
    Object.assign(state, { status: data, now: data.time ? instant(data.time) : null, isLive: true });
    heardAt = Date.now();
    document.body.dataset.link = "live";
    byId("lost").hidden = true;
  }
  const step = state.status?.decided_at && state.site.calendar.floor(instant(state.status.decided_at));
  if (name === "outlook" || step !== historyStep) refresh();
  historyStep = step;
  showAll();
  explanation.follow();
}

/** What is on the page is no longer the present. */
function suspend(word) {
  state.isLive = false;
  showAll();
  document.body.dataset.link = "lost";
  document.title = `${state.site ? `${state.site.name}: ` : ""}${word} · dispatchd`;
  show(byId("mode"), word);
  byId("mode").className = word === "paused" ? "pill" : "pill bad";
}

/** Resolves to true once there is a token to try at once. */
async function lost(error) {
  const isLocked = error?.status === 401;
  suspend(isLocked ? "locked" : "offline");
  byId("lost").hidden = false;
  byId("unlock").hidden = !isLocked;
  if (isLocked) {
    show(byId("lost-text"), "This page needs the token.");
    while (!(await askForToken())) await new Promise((resolve) => (byId("unlock").onclick = resolve));
    return true;
  }
  const age = heardAt && ` What you see is ${duration((Date.now() - heardAt) / 1000)} old.`;
  show(byId("lost-text"), "No connection to the daemon. Trying again.", age, error?.status > 0 && ` ${error.message}`);
  return false;
}

follow({ opened: readSiteAndHistory, heard, lost, paused: () => suspend("paused") });
