// Why the controller did, or will do, what the timeline shows at the chosen moment.

import { command, oneAtATime, pause } from "./api.js";
import { instant, stamp } from "./calendar.js";
import { byId, html, show } from "./dom.js";

const PAUSE_MS = 400; // Between requests, so that a held arrow key does not ask about every interval that it passes.

export class Explanation {
  constructor(state, timeline) {
    Object.assign(this, { state, timeline, shown: null });
    this.load = oneAtATime(async () => {
      await this.fetch();
      await pause(PAUSE_MS);
    });
  }

  /**
   * Keeps up with the present, unless the operator has chosen a moment. An explanation costs the daemon several solves,
   * and a fast loop decides every second, so it asks only for a new interval, mode, note or course.
   */
  follow() {
    const { status } = this.state;
    if (this.timeline.chosen || !status?.decided_at) return;
    const subject = JSON.stringify([
      this.timeline.moment,
      status.mode,
      status.next,
      status.notes.map(({ code }) => code),
    ]);
    if (subject === this.shown) return;
    this.shown = subject;
    this.load();
  }

  async fetch() {
    const { site, status, now } = this.state;
    const chosen = this.timeline.chosen;
    const time = chosen ?? (status.decided_at ? instant(status.decided_at) : now);
    byId("reasons").ariaBusy = true;
    if (chosen) show(byId("explain-time"), html("b", {}, site.calendar.full(time)), " · asking…");
    const answer = await command("GET", `explain?time=${stamp(time)}`).catch((error) => {
      if (error.status === 0 || error.status >= 429) this.shown = null; // It may pass, so ask again.
      return { lines: [error.message] };
    });
    if (chosen !== this.timeline.chosen) return;
    const tense = !chosen ? "now" : time > now ? "expected" : null;
    show(
      byId("explain-time"),
      html("b", {}, site.calendar.full(time)),
      [tense, answer.mode].map((word) => word && ` · ${word}`),
    );
    show(
      byId("reasons"),
      answer.lines.map((line) => html("li", {}, line.replace(/^- /, ""))),
    );
    byId("reasons").ariaBusy = false;
  }
}
