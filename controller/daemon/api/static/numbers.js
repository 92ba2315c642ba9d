// Numbers as an operator reads them: three or four digits, and a unit.

const formats = new Map();

function format(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", { signDisplay: "negative", ...options }));
  return formats.get(key).format(value).replace("-", "−");
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function number(value) {
  const size = Math.abs(value);
  return format(value, { maximumFractionDigits: size >= 100 ? 0 : size >= 1 ? 1 : 3 });
}

/** Unrounded, for a bound that somebody has typed. */
export const exact = (value) => format(value, { maximumFractionDigits: 6 });

export const unitName = (unit) => ({ degC: "°C", 1: "" })[unit] ?? unit ?? "";

export function quantity(value, unit) {
  if (value == null) return "–";
  if (/^kWh?$/.test(unit) && Math.abs(value) >= 10_000) return `${number(value / 1000)} M${unit.slice(1)}`;
  return `${number(value)} ${unitName(unit)}`.trim();
}

export function money(value, currency) {
  if (value == null) return "–";
  const digits = Math.abs(value) >= 1000 ? 0 : 2;
  return `${format(value, { minimumFractionDigits: digits, maximumFractionDigits: digits })} ${currency}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${number(seconds / 3600)} h` : `${number(seconds / 86_400)} days`;
}

/** The least of 1, 2 or 5 times a power of ten that is at least `size`. */
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return Number(([1, 2, 5, 10].find((factor) => factor * power >= size) * power).toPrecision(1));
}
