// The last day and the next, and the moment on them that is chosen.

import { DAY, HOUR, instant } from "./calendar.js";
import { TimeAxis, chart } from "./chart.js";
import { byId, html, show } from "./dom.js";
import { clamp, number } from "./numbers.js";
import { panels } from "./panels.js";

const charts = byId("charts");

export class Timeline {
  /** `onChoice` is called when the operator chooses another moment. */
  constructor(state, onChoice) {
    Object.assign(this, { state, onChoice, chosen: null, hovered: null, drawn: [], isDetailed: false });
    const timeOf = (event) => this.within(this.axis.time(event.clientX - charts.getBoundingClientRect().left));
    const hover = (time) => {
      this.hovered = time;
      this.showCursor();
    };
    charts.onclick = (event) => this.axis && this.choose(timeOf(event));
    charts.onpointermove = (event) => this.axis && event.pointerType === "mouse" && hover(timeOf(event));
    charts.onpointerleave = () => hover(null);
    charts.onkeydown = (event) => this.press(event);
    byId("earlier").onclick = () => this.choose(this.moment - this.interval);
    byId("later").onclick = () => this.choose(this.moment + this.interval);
    byId("present").onclick = () => this.choose(null);
    byId("more").onclick = () => {
      this.isDetailed = !this.isDetailed;
      byId("more").setAttribute("aria-pressed", this.isDetailed);
      this.show();
    };
    new ResizeObserver(() => requestAnimationFrame(() => this.show())).observe(charts);
  }

  get interval() {
    return this.state.site.calendar.interval;
  }

  /** The start of the chosen interval. Until one is chosen, it follows the present. */
  get moment() {
    return this.chosen ?? this.state.site.calendar.floor(this.state.now);
  }

  within(time) {
    return this.state.site.calendar.floor(Math.floor(clamp(time, this.axis.from, this.axis.to - 1)));
  }

  choose(time) {
    if (!this.axis) return;
    this.chosen = time && this.within(time);
    this.hovered = null;
    this.showCursor();
    this.onChoice();
  }

  press(event) {
    if (!this.axis || event.altKey || event.ctrlKey || event.metaKey) return;
    const leap = Math.max(HOUR, 6 * this.interval);
    const move = {
      ArrowLeft: -this.interval,
      ArrowRight: this.interval,
      PageDown: -leap,
      PageUp: leap,
      Home: -2 * DAY,
      End: 2 * DAY,
    }[event.key];
    if (move) this.choose(this.moment + move);
    else if (event.key === "Escape") this.choose(null);
    else return;
    event.preventDefault();
  }

  /** A status may come every second, so it draws only when something that can be seen has changed. */
  show() {
    const { site, history, outlook, overrides, now } = this.state;
    if (!site || !now || !charts.clientWidth) return;
    const inputs = [site, history, outlook, overrides, Math.floor(now / 60), charts.clientWidth, this.isDetailed];
    if (inputs.every((input, index) => input === this.drawn[index])) return;
    this.drawn = inputs;

    const present = site.calendar.floor(now);
    const from = clamp(history?.start ? instant(history.start) : now, present - DAY, present - 3 * HOUR);
    this.axis = new TimeAxis(site.calendar, from, present + DAY, now, charts.clientWidth);
    this.panels = panels(this.state).filter((panel) => this.isDetailed || !panel.isDetail);
    const entry = (line) =>
      html("span", { class: line.colour }, html("span", { class: "name" }, line.label), html("b"));
    const figure = (panel) =>
      html(
        "figure",
        {},
        html(
          "figcaption",
          {},
          html("h3", {}, panel.title),
          html("span", { class: "soft" }, panel.unit),
          panel.lines.map(entry),
        ),
        chart(panel, this.axis, overrides),
      );
    show(
      charts,
      this.panels.length
        ? [this.axis.labels(), this.panels.map(figure), this.axis.labels()]
        : html("p", {}, "There is nothing to plot yet."),
    );
    if (this.chosen && this.chosen < from) this.choose(null);
    this.showCursor();
  }

  showCursor() {
    if (!this.axis) return;
    const { calendar } = this.state.site;
    const time = this.hovered ?? this.moment;
    for (const cursor of charts.querySelectorAll(".cursor")) {
      for (const [name, value] of Object.entries(this.axis.span(time, time + this.interval)))
        cursor.setAttribute(name, value);
    }
    const readouts = charts.querySelectorAll("figcaption b");
    this.panels
      .flatMap((panel) => panel.lines)
      .forEach((line, index) => {
        const point = line.points.find(({ start, end }) => start <= time && time < end);
        show(readouts[index], point ? number(point.value) : "–");
      });
    show(
      byId("cursor-time"),
      `${calendar.weekday(time)} ${calendar.clock(time)} to ${calendar.clock(time + this.interval)}`,
    );
    const slider = { min: this.axis.from, max: this.axis.to, now: this.moment, text: calendar.full(this.moment) };
    for (const [name, value] of Object.entries(slider)) charts.setAttribute(`aria-value${name}`, value);
  }
}
