// The mode, whatever is wrong, what comes next, the money saved, and the signals' ages.

import { byId, html, show } from "./dom.js";
import { duration, money, quantity } from "./numbers.js";

const MODES = { optimal: "good", degraded: "warn", fallback: "bad" };

export function showStatus({ site, status, now }) {
  const mode = status.mode ?? "waiting";
  document.title = `${site.name}: ${mode} · dispatchd`;
  show(byId("name"), site.name);
  show(byId("clock"), now && site.calendar.full(now));
  show(byId("zone"), `Times are the site's, in ${site.timezone}.`);
  show(byId("mode"), mode, status.shadow && " · shadow");
  byId("mode").className = `pill ${status.trouble ? "bad" : (MODES[mode] ?? "")}`;
  show(
    byId("problems"),
    problems(status).map(([tone, text]) => html("li", { class: tone }, text)),
  );
  show(byId("next"), status.next ?? (status.mode ? "The outlook is being made." : "Waiting for the first decision."));
  showSaved(site, status.saved ?? {});
  showSignals(site, status.signals ?? []);
}

function problems({ trouble, mode, shadow, notes = [] }) {
  const tone = mode === "fallback" ? "bad" : "warn";
  return [
    trouble && ["bad", trouble],
    mode === "fallback" && ["bad", "There is no usable solution, so the devices have their safe setpoints."],
    ...notes.filter(({ code }) => code !== "override").map(({ text }) => [tone, text]),
    shadow && ["info", "This daemon runs in shadow: it decides, but no device follows it."],
  ].filter(Boolean);
}

function showSaved({ currency }, { today, month, since, against }) {
  const figure = (label, value) =>
    html("div", {}, html("dt", {}, label), html("dd", { class: value > 0 && "good" }, money(value, currency)));
  show(byId("saved"), figure("Saved today", today), figure("This month", month));
  show(
    byId("against"),
    against && `Against ${against}.`,
    since && !since.endsWith("-01") && ` Counted since ${since.replaceAll("-", "\u2011")}.`,
  );
}

function showSignals(site, signals) {
  const row = ({ key, value, age_s: age, max_age_s: limit }) => {
    const isStale = age != null && limit != null && age > limit;
    return html(
      "li",
      { class: age == null ? "silent" : isStale ? "stale" : "fresh", title: limit && `Stale after ${duration(limit)}` },
      html("span", { class: "name" }, key),
      html("b", {}, quantity(value, site.unit(key))),
      html("span", { class: "age" }, age == null ? "never heard" : `${isStale ? "stale, " : ""}${duration(age)} ago`),
    );
  };
  show(byId("ages"), signals.length ? signals.map(row) : html("li", {}, "No telemetry has arrived."));
}
