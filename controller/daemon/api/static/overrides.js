// The buttons that start an override, and the list of those that stand.

import { command } from "./api.js";
import { instant } from "./calendar.js";
import { byId, html, show } from "./dom.js";
import { icon } from "./icons.js";
import { KINDS, describe, describeSpan } from "./kinds.js";
import { OverrideForm } from "./override_form.js";

export class Overrides {
  constructor(state) {
    this.state = state;
    const form = new OverrideForm(state, (words) => this.tell(`Set: ${words}.`));
    byId("kinds").onclick = ({ target }) => target.closest("button") && form.open(target.closest("button").dataset.id);
    byId("standing").onclick = ({ target }) => target.closest("button") && this.cancel(target.closest("li").dataset.id);
  }

  /** Good news fades, and bad news stays. */
  tell(text, isBad = false) {
    const news = byId("override-news");
    news.className = isBad ? "bad" : "soft";
    show(news, text);
    clearTimeout(this.fading);
    if (!isBad) this.fading = setTimeout(() => show(news), 6000);
  }

  async cancel(id) {
    try {
      await command("DELETE", `overrides/${encodeURIComponent(id)}`);
      this.tell("Cancelled.");
      byId("overrides-title").focus(); // Its button is about to go.
    } catch (error) {
      this.tell(`${error.status ? "It was not" : "It may not have been"} cancelled. ${error.message}`, true);
    }
  }

  show() {
    const { site, overrides, now, isLive } = this.state;
    const button = ([name, kind]) =>
      html("button", { type: "button", "data-id": name, disabled: !isLive || !now }, icon(kind.icon), kind.label);
    const row = (override) => {
      const [words, isInForce] = [describe(site, override), instant(override.from) <= now];
      return html(
        "li",
        { "data-id": override.id, class: isInForce && "in-force" },
        html(
          "div",
          {},
          html("b", {}, words),
          html("p", {}, `${isInForce ? "In force" : "To come,"} ${describeSpan(this.state, override)}`),
          override.note && html("p", { class: "note" }, override.note),
          html("p", { class: "soft" }, `${override.id} · ${override.source}`),
        ),
        site.can_override &&
          html("button", { type: "button", "aria-label": `Cancel: ${words}`, disabled: !isLive }, "Cancel"),
      );
    };
    const offered = Object.entries(KINDS).filter(([, kind]) => kind.keys(site).length);
    const readOnly = html(
      "p",
      { class: "soft" },
      "This page can only read. To override from it, start the daemon with --token-file.",
    );
    show(byId("kinds"), site.can_override ? offered.map(button) : readOnly);
    show(byId("standing"), overrides.map(row));
  }
}
