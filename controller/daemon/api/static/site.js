// What the page knows of the site, from `GET /site`.

import { Calendar, seconds } from "./calendar.js";

// By role, the colours that its devices take in turn. They are classes in charts.css.
const COLOURS = {
  grid: ["slate", "brown", "pink"],
  store: ["green", "orange", "teal", "lime"],
  car: ["violet", "pink", "brown"],
  load: ["blue", "teal", "violet", "pink"],
  source: ["amber", "lime", "orange", "brown"],
  other: ["red", "pink", "brown", "violet"],
};
const UNITS = { kw: "kW", kwh: "kWh", c: "degC", kvar: "kvar" };

export const deviceOf = (key) => key.split(".")[0];
export const fieldOf = (key) => key.split(".")[1] ?? "";

export class Site {
  constructor(description) {
    Object.assign(this, description);
    this.calendar = new Calendar(this.timezone, seconds(this.interval));
    const taken = {};
    this.devices = new Map(
      Object.entries({ ...description.devices, ...description.networks }).map(([name, device]) => {
        const colours = COLOURS[device.role] ?? COLOURS.other;
        const turn = (taken[device.role] = (taken[device.role] ?? -1) + 1);
        return [name, { ...device, name, colour: colours[turn % colours.length] }];
      }),
    );
  }

  withRole(...roles) {
    return [...this.devices.values()].filter((device) => roles.includes(device.role));
  }

  /** The keys of that field that can be bounded, on devices with one of these roles. */
  keys(field, ...roles) {
    return this.withRole(...roles)
      .map(({ name }) => `${name}.${field}`)
      .filter((key) => key in this.boundable);
  }

  /** Of a series, or of a `DEVICE.FIELD`. */
  unit(key) {
    return key.includes(".") ? (UNITS[key.split("_").pop()] ?? "") : (this.series[key]?.unit ?? "");
  }
}
