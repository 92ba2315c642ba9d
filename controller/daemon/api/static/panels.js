// What the timeline plots: the history and the outlook, joined and sorted into panels of one unit each.

import { instant, seconds } from "./calendar.js";
import { sum, unitName } from "./numbers.js";
import { deviceOf, fieldOf } from "./site.js";

const MOST_LINES = 6; // In a panel. Beyond that, devices are taken together by type.
const PALETTE = ["blue", "amber", "teal", "violet", "lime", "brown", "red", "pink"];

function points(table, key) {
  if (!table?.values?.[key] || !table.start) return [];
  const [start, step] = [instant(table.start), seconds(table.interval)];
  return table.values[key]
    .map((value, index) => ({
      start: start + index * step,
      end: start + (index + 1) * step,
      value,
      low: table.low?.[key]?.[index] ?? value,
      high: table.high?.[key]?.[index] ?? value,
    }))
    .filter(({ value }) => value != null);
}

/** The history as far as now, and the outlook from there. */
function joined({ history, outlook, now }, key, factor) {
  const coming = points(outlook, key);
  const past = points(history, key).filter(({ end }) => end <= now || !coming.length || end <= coming[0].start);
  return [...past, ...coming.filter(({ start }) => start >= (past.at(-1)?.end ?? 0))].map((point) => ({
    ...point,
    value: factor * point.value,
    low: factor * point.low,
    high: factor * point.high,
  }));
}

/** Each is `{ title, unit, lines, isDetail }`. A line's `factor` takes the API's values to those that are shown. */
export function panels(state) {
  const { site } = state;
  const keys = Object.keys({ ...state.history?.values, ...state.outlook?.values });
  const line = (key, options) => {
    const { type, colour } = site.devices.get(deviceOf(key)) ?? {};
    const made = {
      key,
      label: key.replace(/\.(power_kw|energy_kwh|temperature_c)$/, ""),
      type,
      colour: colour ?? "grey",
      factor: 1,
      ...options,
    };
    return { ...made, points: joined(state, key, made.factor) };
  };
  const lines = (field, roles, options) => site.withRole(...roles).map(({ name }) => line(`${name}.${field}`, options));
  const series = (test, options) =>
    Object.entries(site.series)
      .filter(([, about]) => test(about))
      .map(([name, about], index) => line(name, { colour: PALETTE[index % PALETTE.length], ...options?.(about) }));
  const machines = keys.filter(
    (key) =>
      site.unit(key) === "kW" &&
      key in site.boundable &&
      !["grid", "store", "car"].includes(site.devices.get(deviceOf(key))?.role),
  );
  const seriesUnits = new Set(
    Object.values(site.series)
      .filter((about) => !about.is_price)
      .map(({ unit }) => unit),
  );
  const peaks = site
    .withRole("grid")
    .map(({ name }) => line(`${name}.peak_kw`, { label: `${name} peak`, colour: "red", isLimit: true }));

  return [
    {
      title: "Price",
      unit: `${site.currency}/kWh`,
      lines: series(
        (about) => about.is_price,
        (about) => ({ factor: about.per_kwh_factor ?? 1 }),
      ),
    },
    { title: "Import", unit: "kW", lines: [...lines("power_kw", ["grid"]), ...peaks] },
    // A store's power is positive as it discharges, and a car's as it charges. Here both rise with their level.
    {
      title: "Charging",
      unit: "kW",
      lines: [...lines("power_kw", ["store"], { factor: -1 }), ...lines("power_kw", ["car"])],
    },
    { title: "Levels", unit: "kWh", lines: lines("energy_kwh", ["store", "car"], { isLevel: true }) },
    {
      title: "Temperatures",
      unit: "°C",
      isDetail: true,
      lines: keys.filter((key) => fieldOf(key) === "temperature_c").map((key) => line(key, { isLevel: true })),
    },
    // A renewable's setpoint is only an upper limit, so its series shows it instead.
    {
      title: "Machines",
      unit: "kW",
      isDetail: true,
      lines: machines.map((key) => line(key)).filter(({ type }) => type !== "renewable"),
    },
    ...[...seriesUnits].map((unit) => ({
      title: "Series",
      unit: unitName(unit),
      isDetail: true,
      lines: series((about) => !about.is_price && about.unit === unit),
    })),
    { title: "Cost of each interval", unit: site.currency, isDetail: true, lines: [line("cost", { colour: "slate" })] },
  ]
    .map((panel) => ({
      ...panel,
      lines: byType(
        panel.lines.filter((each) => each.points.length),
        panel.unit === "°C",
      ),
    }))
    .filter((panel) => panel.lines.length)
    .map((panel) => ({ ...panel, lines: distinct(panel.lines) }));
}

/** A line keeps its device's colour, unless an earlier one in the panel has it. */
function distinct(lines) {
  const colours = lines.map(({ colour }) => colour);
  const spare = PALETTE.filter((colour) => !colours.includes(colour));
  return lines.map((line, index) =>
    colours.indexOf(line.colour) < index ? { ...line, colour: spare.shift() ?? line.colour } : line,
  );
}

function byType(lines, asMean) {
  if (lines.length <= MOST_LINES) return lines;
  const kind = (line) => (line.isLimit || !line.type ? line.key : `${line.type} ${fieldOf(line.key)}`);
  return [...new Set(lines.map(kind))].map((each) => {
    const group = lines.filter((line) => kind(line) === each);
    if (group.length === 1) return group[0];
    const byStart = group.map((line) => new Map(line.points.map((point) => [point.start, point.value])));
    const together = group[0].points.map((point) => {
      const value = sum(byStart.map((values) => values.get(point.start) ?? 0)) / (asMean ? group.length : 1);
      return { ...point, value, low: value, high: value }; // The bands of several do not add up to theirs.
    });
    return {
      ...group[0],
      key: null,
      label: `${asMean ? "mean of " : ""}${group.length} × ${group[0].type}`,
      points: together,
    };
  });
}
