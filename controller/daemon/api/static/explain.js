// Why the controller did, or will do, what the timeline shows at the chosen moment.

import { oneAtATime, read } from "./api.js";
import { instant, stamp } from "./calendar.js";
import { byId, html, show } from "./dom.js";

const PAUSE_MS = 400; // Between requests, so that a held arrow key does not ask about every interval that it passes.
const PRESENT_MS = 30_000; // An explanation costs the daemon several solves, and a fast loop decides every second.

export class Explanation {
  constructor(state, timeline) {
    Object.assign(this, { state, timeline, shown: null, shownAt: 0 });
    this.load = oneAtATime(async () => {
      await this.fetch();
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    });
  }

  /** Keeps up with the present, unless the operator has chosen a moment. */
  follow() {
    const { status, overrides } = this.state;
    if (this.timeline.chosen || !status?.decided_at || document.hidden) return;
    const subject = JSON.stringify([this.timeline.moment, status.mode, overrides, status.notes?.map(({ code }) => code)]);
    const isOld = status.decided_at !== this.decidedAt && performance.now() - this.shownAt > PRESENT_MS;
    if (subject === this.shown && !isOld) return;
    Object.assign(this, { shown: subject, shownAt: performance.now(), decidedAt: status.decided_at });
    this.load();
  }

  async fetch() {
    const { site, status, now } = this.state;
    const chosen = this.timeline.chosen;
    const time = chosen ?? (status.decided_at ? instant(status.decided_at) : now);
    byId("reasons").ariaBusy = true;
    const answer = await read(`explain?time=${stamp(time)}`).catch((error) => {
      if (error.status === 0 || error.status >= 429) this.shown = null; // It may pass, so ask again.
      return { lines: [error.message] };
    });
    if (chosen !== this.timeline.chosen) return;
    const tense = !chosen ? "now" : time > now ? "expected" : null;
    show(byId("explain-time"), html("b", {}, site.calendar.full(time)), [tense, answer.mode].map((word) => word && ` · ${word}`));
    show(byId("reasons"), answer.lines.map((line) => html("li", {}, line.replace(/^- /, ""))));
    byId("reasons").ariaBusy = false;
  }
}
