// The kinds of override that the page offers. Each is only a short way to fill in the one kind that the daemon knows.

import { HOUR, instant } from "./calendar.js";
import { exact, unitName } from "./numbers.js";
import { deviceOf, fieldOf } from "./site.js";

const level = (range, share) => ({
  min: range.min,
  max: range.max,
  value: range.min + share * (range.max - range.min),
});

/** In whole hours, about how long a store takes to fill at full power, with one to spare. */
function fillingTime({ site, status }, key) {
  const kw = -site.boundable[`${deviceOf(key)}.power_kw`]?.min;
  const lacking = site.boundable[key].max - (status.levels?.[key] ?? 0);
  return (kw > 0 ? Math.ceil(Math.max(lacking, 0) / kw / 0.9) + 1 : 4) * HOUR;
}

// `fields` name the parts of the form, `amount` gives the range of its number, and `bounds` what is sent.
export const KINDS = {
  hold: {
    label: "Hold",
    icon: "hold",
    help: "It neither charges nor discharges.",
    keys: (site) => site.keys("power_kw", "store", "car"),
    fields: ["start", "span"],
    bounds: () => ({ min: 0, max: 0 }),
  },
  charge: {
    label: "Charge",
    icon: "charge",
    help: "It reaches this level by then, as cheaply as it can, and keeps it for a while.",
    keys: (site) => site.keys("energy_kwh", "store"),
    fields: ["amount", "by", "span"],
    amountLabel: "To at least",
    amount: (range) => level(range, 1),
    by: (state, key) => state.site.calendar.floor(state.now + fillingTime(state, key), HOUR),
    bounds: ({ amount }) => ({ min: amount }),
  },
  reserve: {
    label: "Reserve",
    icon: "reserve",
    help: "It stays at or above this level. If it is below, it charges at once.",
    keys: (site) => site.keys("energy_kwh", "store"),
    fields: ["amount", "start", "span"],
    hours: "4",
    amountLabel: "Keep at least",
    amount: (range) => level(range, 0.5),
    bounds: ({ amount }) => ({ min: amount }),
  },
  car: {
    label: "Car target",
    icon: "ev",
    help: "The car has this much by then, and charges as cheaply as it can.",
    keys: (site) => site.keys("energy_kwh", "car"),
    fields: ["amount", "by"],
    amountLabel: "At least",
    amount: (range) => level(range, 0.8),
    by: ({ site, now }) => site.calendar.next("07:00", now),
    bounds: ({ amount }) => ({ min: amount }),
  },
  limit: {
    label: "Grid limit",
    icon: "grid",
    help: "The meter stays within this, as far as the loads allow.",
    keys: (site) => site.keys("power_kw", "grid"),
    fields: ["direction", "amount", "start", "span"],
    amountLabel: "At most",
    amount: (range, direction) => level({ min: 0, max: direction === "export" ? -range.min : range.max }, 0.6),
    bounds: ({ amount, direction }) => (direction === "export" ? { min: -amount } : { max: amount }),
  },
  other: {
    label: "Other bound",
    icon: "bound",
    help: "Any power or level. A store's power is positive as it discharges, and a grid's as it imports.",
    keys: (site) => Object.keys(site.boundable),
    fields: ["bounds", "start", "span"],
    bounds: ({ min, max }) =>
      min == null && max == null ? null : { ...(min != null && { min }), ...(max != null && { max }) },
  },
};

/** An override in words, wherever it came from. */
export function describe(site, { key, min, max }) {
  const name = deviceOf(key);
  const amount = (value) => `${exact(value)} ${unitName(site.unit(key))}`.trim();
  const isPower = fieldOf(key) === "power_kw";
  if (isPower && min === 0 && max === 0) return `Hold ${name} at 0 kW`;
  if (isPower && site.devices.get(name)?.role === "grid") {
    if (min == null && max >= 0) return `Limit import from ${name} to ${amount(max)}`;
    if (max == null && min <= 0) return `Limit export to ${name} to ${amount(-min)}`;
  }
  const subject = fieldOf(key) === "energy_kwh" ? name : key;
  if (min == null) return `Keep ${subject} at ${amount(max)} or less`;
  if (max == null) return `Keep ${subject} at ${amount(min)} or more`;
  return `Keep ${subject} at ${min === max ? "" : `${exact(min)} to `}${amount(max)}`;
}

export function describeSpan({ site, now }, { from, until }) {
  const end = `until ${site.calendar.brief(instant(until), now)}`;
  return from && instant(from) > now ? `from ${site.calendar.brief(instant(from), now)} ${end}` : end;
}
