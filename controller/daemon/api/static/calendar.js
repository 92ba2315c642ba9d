// The site's local time, whatever the browser's own zone is. Instants are epoch seconds.

export const HOUR = 3600;
export const DAY = 24 * HOUR;

export const instant = (text) => Date.parse(text) / 1000;

export const stamp = (time) => `${new Date(time * 1000).toISOString().slice(0, 19)}Z`;

/** Of an interval as the topics write it, such as "15min". */
export function seconds(interval) {
  if (typeof interval === "number") return interval;
  const [, count, unit] = interval.match(/^([\d.]+)\s*([a-z])/);
  return count * { s: 1, m: 60, h: HOUR, d: DAY }[unit];
}

export class Calendar {
  constructor(timeZone, interval) {
    const two = "2-digit";
    const fields = { year: "numeric", month: two, day: two, hour: two, minute: two, hourCycle: "h23" };
    this.interval = interval;
    this.fields = new Intl.DateTimeFormat("en-GB", { timeZone, ...fields });
    this.weekdays = new Intl.DateTimeFormat("en-GB", { timeZone, weekday: "short" });
    this.dates = new Intl.DateTimeFormat("en-GB", { timeZone, weekday: "short", day: "numeric", month: "short" });
  }

  /** As a `datetime-local` input holds it. */
  local(time) {
    const part = Object.fromEntries(this.fields.formatToParts(time * 1000).map(({ type, value }) => [type, value]));
    return `${part.year}-${part.month}-${part.day}T${part.hour}:${part.minute}`;
  }

  /** The inverse of `local`. A time that occurs twice is the first, and one that the clocks skip is an hour later. */
  parse(local) {
    const asUtc = instant(`${local}Z`);
    const [before, after] = [-DAY, DAY].map((shift) => asUtc - this.offset(asUtc + shift));
    return this.local(before) !== local && this.local(after) === local ? after : before;
  }

  offset(time) {
    return instant(`${this.local(time)}Z`) - Math.floor(time / 60) * 60;
  }

  /** The start of the interval, or of another span of the local clock, that `time` is in. */
  floor(time, span = this.interval) {
    return time - ((time + this.offset(time)) % span);
  }

  /** When the local clock next shows `clock`. */
  next(clock, time) {
    const on = (days) => this.parse(`${stamp(time + this.offset(time) + days * DAY).slice(0, 10)}T${clock}`);
    return on(0) > time ? on(0) : on(1);
  }

  clock(time) {
    return this.local(time).slice(11);
  }

  weekday(time) {
    return this.weekdays.format(time * 1000);
  }

  full(time) {
    return `${this.dates.format(time * 1000).replace(",", "")}, ${this.clock(time)}`;
  }

  /** With as much of the date as it takes, seen from `now`. */
  brief(time, now) {
    if (this.local(time).slice(0, 10) === this.local(now).slice(0, 10)) return this.clock(time);
    return Math.abs(time - now) < 3 * DAY ? `${this.weekday(time)} ${this.clock(time)}` : this.full(time);
  }
}
