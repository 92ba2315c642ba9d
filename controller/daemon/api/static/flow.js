// The energy flow now: for each carrier, what gives on the left and what takes on the right. Then the levels.

import { byId, html, show, svg } from "./dom.js";
import { icon } from "./icons.js";
import { clamp, number, quantity, sum } from "./numbers.js";
import { deviceOf } from "./site.js";

const MOST_ROWS = 5; // On each side. Beyond that, devices are added up by type.
const ROW = 46; // A row's height in the ribbons' own units. They stretch to fit the rows.
const IDLE_KW = 0.005;
const UNEXPLAINED = 0.02; // The share of a carrier's flow from which a mismatch is shown.

export function showFlow({ site, status }) {
  const uses = [...site.devices.values()].flatMap((device) => device.carriers);
  // A carrier that only joins two devices, as gas often does, has one row and needs less room.
  const isMajor = (carrier) => uses.filter((each) => each === carrier).length > 2;
  const diagrams = (test) => [...new Set(uses)].filter(test).map((carrier) => diagram(site, status, carrier));
  const minor = diagrams((carrier) => !isMajor(carrier));
  show(byId("carriers"), html("div", { class: "major" }, diagrams(isMajor)), html("div", {}, minor));
  show(
    byId("levels"),
    Object.entries(status.levels ?? {}).map(([key, level]) => gauge(site, key, level)),
  );
}

/** For each device whose power is known, the kW that it puts into the carrier. */
function flowsInto(site, powers, carrier) {
  return [...site.devices.values()].flatMap((device) => {
    const terms = Object.entries(device.flows)
      .filter(([field, gains]) => carrier in gains && powers[`${device.name}.${field}`] != null)
      .map(([field, gains]) => gains[carrier] * powers[`${device.name}.${field}`]);
    return terms.length ? [{ ...device, kw: sum(terms) }] : [];
  });
}

const total = (flows) => sum(flows.map(({ kw }) => kw));

/** Those that give (`sign` 1) or take (-1), in the site's order, so that rows do not swap as powers move. */
function side(flows, sign) {
  let rows = flows.filter(({ kw }) => sign * kw > IDLE_KW).map((flow) => ({ ...flow, kw: sign * flow.kw }));
  const merge = (group, name) => ({ ...group[0], name, kw: total(group), members: group.flatMap(names) });
  if (rows.length > MOST_ROWS) {
    rows = [...new Set(rows.map(({ type }) => type))]
      .map((type) => rows.filter((row) => row.type === type))
      .map((group) => (group.length > 1 ? merge(group, `${group.length} × ${group[0].type}`) : group[0]));
  }
  if (rows.length <= MOST_ROWS) return rows;
  const small = [...rows].sort((a, b) => b.kw - a.kw).slice(MOST_ROWS - 1);
  const rest = { ...merge(small, `${small.flatMap(names).length} others`), type: "other", colour: "grey" };
  return [...rows.filter((row) => !small.includes(row)), rest];
}

const names = (row) => row.members ?? [row.name];

function diagram(site, status, carrier) {
  const flows = flowsInto(site, status.powers ?? {}, carrier);
  const [giving, taking] = [side(flows, 1), side(flows, -1)];
  const [surplus, kw] = [total(giving) - total(taking), Math.max(total(giving), total(taking))];
  if (Math.abs(surplus) > UNEXPLAINED * kw) {
    const members = ["What no device accounts for: a network's own loads, losses, or a meter's error"];
    const rest = { name: surplus > 0 ? "other use" : "other supply", type: "other", colour: "grey", members };
    (surplus > 0 ? taking : giving).push({ ...rest, kw: Math.abs(surplus) });
  }
  const idle = flows.filter((flow) => Math.abs(flow.kw) <= IDLE_KW).map(({ name }) => name);
  const prices = site
    .withRole("grid")
    .filter(({ name, carriers }) => carriers.includes(carrier) && status.prices?.[name] != null)
    .map(({ name }) => `${name} ${number(status.prices[name])} ${site.currency}/kWh`);
  return html(
    "figure",
    { "data-id": carrier },
    html(
      "figcaption",
      {},
      html("h3", {}, carrier),
      html("b", {}, flows.length ? quantity(kw, "kW") : "–"),
      html("span", { class: "soft" }, prices.join(", ")),
    ),
    kw > 0 &&
      html("div", { class: "sankey" }, list(giving, "giving"), ribbons(giving, taking, kw), list(taking, "taking")),
    idle.length > 0 &&
      html(
        "p",
        { class: "idle soft", title: idle.join(", ") },
        `Idle: ${idle.length > 6 ? `${idle.length} devices` : idle.join(", ")}`,
      ),
  );
}

function list(rows, direction) {
  const row = (flow) =>
    html(
      "li",
      { class: flow.colour, title: names(flow).join(", ") },
      icon(flow.type),
      html("span", { class: "name" }, flow.name),
      html("b", {}, quantity(flow.kw, "kW")),
    );
  return html("ul", { class: direction, "aria-label": direction }, rows.map(row));
}

/** Each is as thick as its power, and runs from its row to the trunk in the middle. */
function ribbons(giving, taking, kw) {
  const rowCount = Math.max(giving.length, taking.length);
  const [height, trunk] = [rowCount * ROW, rowCount > 1 ? 40 : 20];
  const half = (rows, edge, inner) => {
    const bend = (edge + inner) / 2;
    let top = (height - trunk) / 2;
    return rows.map((row, index) => {
      const share = (trunk * row.kw) / kw;
      const thick = Math.max(share, 1.5);
      const [from, to] = [(height - rows.length * ROW) / 2 + (index + 0.5) * ROW - thick / 2, top];
      top += share;
      const out = `M${edge} ${from}C${bend} ${from} ${bend} ${to} ${inner} ${to}v${thick}`;
      return svg("path", {
        class: row.colour,
        d: `${out}C${bend} ${to + thick} ${bend} ${from + thick} ${edge} ${from + thick}z`,
      });
    });
  };
  const stretched = { viewBox: `0 0 100 ${height}`, preserveAspectRatio: "none", width: "100%", height: "100%" };
  const arrow = svg(
    "svg",
    { x: "50%", y: "50%", class: "arrow" },
    svg("circle", { r: 9 }),
    svg("path", { d: "M-2-4l4 4-4 4" }),
  );
  return svg(
    "svg",
    { "aria-hidden": "true" },
    svg("svg", stretched, half(giving, 0, 50), half(taking, 100, 50)),
    arrow,
  );
}

function gauge(site, key, level) {
  const [range, device, unit] = [site.boundable[key], site.devices.get(deviceOf(key)), site.unit(key)];
  if (!range || !device || level == null || !["kWh", "degC"].includes(unit)) return null;
  const least = unit === "kWh" ? 0 : range.min;
  const span = unit === "kWh" ? `${quantity(level, unit)} of` : `range ${number(least)} to`;
  const percent = (100 * (level - least)) / (range.max - least || 1);
  return html(
    "li",
    { class: device.colour },
    html("span", { class: "name", title: key }, device.name),
    html("b", {}, unit === "kWh" ? `${Math.round(percent)} %` : quantity(level, unit)),
    svg(
      "svg",
      { class: "bar", "aria-hidden": "true" },
      svg("rect", { width: `${clamp(percent, 0, 100)}%`, height: "100%" }),
    ),
    html("span", { class: "soft" }, `${span} ${quantity(range.max, unit)}`),
  );
}
