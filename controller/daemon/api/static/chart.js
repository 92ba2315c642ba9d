// Draws one panel of the timeline, and the time axis that all of them share.

import { DAY, HOUR, instant } from "./calendar.js";
import { svg } from "./dom.js";
import { clamp, number, roundStep } from "./numbers.js";

const LEFT = 42; // Room for the values' labels.
const MARGIN = 7;
const NARROW = 500; // Below this width, charts are lower, and hours go without their minutes.

export class TimeAxis {
  constructor(calendar, from, to, now, width) {
    Object.assign(this, { calendar, from, to, now, width });
    const hours =
      [1, 2, 3, 6, 12].find((each) => this.x(from + each * HOUR) - LEFT >= (width < NARROW ? 30 : 46)) ?? 24;
    this.ticks = [];
    for (let time = calendar.floor(from, HOUR); time < to; time += HOUR) {
      if (time >= from && (time + calendar.offset(time)) % (hours * HOUR) === 0) this.ticks.push(time);
    }
  }

  x(time) {
    const share = clamp((time - this.from) / (this.to - this.from), 0, 1);
    return Math.round(10 * (LEFT + share * (this.width - LEFT))) / 10;
  }

  time(x) {
    return this.from + ((x - LEFT) / (this.width - LEFT)) * (this.to - this.from);
  }

  isMidnight(time) {
    return (time + this.calendar.offset(time)) % DAY === 0;
  }

  /** The attributes of a rectangle over a span of time. */
  span(start, end) {
    return { x: this.x(start), width: Math.max(this.x(end) - this.x(start), 2) };
  }

  labels() {
    const now = this.x(this.now);
    const label = (time) => {
      const isDay = this.isMidnight(time);
      const text = isDay
        ? this.calendar.weekday(time)
        : this.calendar.clock(time).slice(0, this.width < NARROW ? 2 : 5);
      return svg("text", { x: this.x(time), y: 14, class: isDay && "day" }, text);
    };
    const hasRoom = (time) =>
      Math.abs(this.x(time) - now) > (this.width < NARROW ? 26 : 34) && this.x(time) < this.width - 16;
    return svg(
      "svg",
      { class: "axis", width: this.width, height: 20 },
      this.ticks.filter(hasRoom).map(label),
      svg("text", { x: now, y: 14, class: "now" }, "now"),
    );
  }
}

function valueAxis(values, height, withZero) {
  let low = values.reduce((a, b) => Math.min(a, b), withZero ? 0 : Infinity);
  let high = values.reduce((a, b) => Math.max(a, b), withZero ? 0 : -Infinity);
  if (!(high - low > 1e-4)) [low, high] = Number.isFinite(low) ? [low, low + 1] : [0, 1];
  const step = roundStep((high - low) / 3.5);
  const ticks = [];
  for (let count = Math.ceil(low / step - 1e-6); count * step <= high + 1e-6 * step; count++) ticks.push(count * step);
  const y = (value) => Math.round(10 * (height - MARGIN - ((value - low) / (high - low)) * (height - 2 * MARGIN))) / 10;
  return { y, ticks };
}

/** The corners of each unbroken run. A power holds through its interval, and a level is that at the end. */
function runs({ points, isLevel }) {
  const found = [];
  points.forEach((point, index) => {
    const isFirst = points[index - 1]?.end !== point.start;
    if (isFirst) found.push([]);
    if (!isLevel) found.at(-1).push({ ...point, time: point.start });
    found.at(-1).push({ ...point, time: point.end });
  });
  return found;
}

export function chart(panel, axis, overrides) {
  const height = axis.width < NARROW ? 88 : 104;
  const lines = panel.lines.map((line) => ({
    ...line,
    points: line.points.filter(({ start, end }) => end > axis.from && start < axis.to),
  }));
  const standing = overrides.filter(({ from }) => instant(from) < axis.to);
  const bounds = lines.flatMap((line) =>
    standing
      .filter(({ key }) => key === line.key)
      .map((each) => ({
        ...each,
        values: [each.min, each.max].filter((side) => side != null).map((side) => side * line.factor),
      })),
  );
  const values = [
    ...lines.flatMap(({ points }) => points.flatMap(({ value, low, high }) => [value, low, high])),
    ...bounds.flatMap((each) => each.values),
  ];
  const { y, ticks } = valueAxis(values, height, panel.unit !== "°C");
  const trace = (corners, side) => corners.map((corner) => `${axis.x(corner.time)} ${y(corner[side])}`).join("L");

  const draw = (line) =>
    svg(
      "g",
      { class: line.colour, "data-key": line.key },
      runs(line).map((corners) => [
        lines.length === 1 &&
          panel.unit !== "°C" &&
          svg("path", { class: "area", d: `M${trace(corners, "value")}V${y(0)}H${axis.x(corners[0].time)}z` }),
        corners.some(({ low, high }) => low !== high) &&
          svg("path", { class: "band", d: `M${trace(corners, "low")}L${trace([...corners].reverse(), "high")}z` }),
        svg("path", { class: line.isLimit ? "line limit" : "line", d: `M${trace(corners, "value")}h0` }),
      ]),
    );
  const mark = ({ from, until, values }) => {
    const span = axis.span(instant(from), instant(until));
    return svg(
      "g",
      { class: "override" },
      svg("rect", { ...span, height }),
      values.map((value) => svg("path", { d: `M${span.x} ${y(value)}h${span.width}` })),
    );
  };
  return svg(
    "svg",
    { width: axis.width, height },
    svg("rect", { class: "past", ...axis.span(axis.from, axis.now), height }),
    axis.ticks.map((time) =>
      svg("path", { class: axis.isMidnight(time) ? "rule strong" : "rule", d: `M${axis.x(time)} 0V${height}` }),
    ),
    ticks.map((value) => [
      svg("path", { class: value ? "rule" : "rule strong", d: `M${LEFT} ${y(value)}H${axis.width}` }),
      svg(
        "text",
        { class: "value", x: LEFT - 6, y: y(value) + 4 },
        Math.abs(value) >= 1000 ? `${number(value / 1000)}k` : number(value),
      ),
    ]),
    svg("rect", { class: "cursor", height }),
    bounds.map(mark),
    lines.map(draw),
    svg("path", { class: "now", d: `M${axis.x(axis.now)} 0V${height}` }),
  );
}
