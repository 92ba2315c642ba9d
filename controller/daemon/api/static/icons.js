// Line icons on a 24 × 24 grid, for device types and kinds of override.

import { svg } from "./dom.js";

const flame = "M12 3c1 4 6 6 6 12a6 6 0 0 1-12 0c0-2 1-4 2-5l2 2c1-3 1-6 2-9z";
const car = "M3 17v-5l3-6h12l3 6v5zM3 12h18M6 17v2M18 17v2M7 14.5h.01M17 14.5h.01";
const PATHS = {
  grid: "M7 21l4-18h2l4 18M5 7h14M4 12h16M9 12l7 6M15 12l-7 6",
  load: "M9 3v5M15 3v5M6 8h12v4a6 6 0 0 1-12 0zM12 18v4",
  building: "M3 11l9-8 9 8M5 10v11h14V10M10 21v-6h4v6",
  renewable: "M8 12a4 4 0 1 0 8 0 4 4 0 1 0-8 0M12 2v3M12 19v3M2 12h3M19 12h3M5 5l2 2M17 17l2 2M5 19l2-2M17 7l2-2",
  storage: "M3 7h16v10H3zM22 11v2M7 10v4M11 10v4",
  ev: car,
  ev_fleet: car,
  converter: "M4 8h15l-4-4M20 16H5l4 4",
  inverter: "M4 4h16v16H4zM7 12c3-8 7 8 10 0",
  generator: flame,
  chp: flame,
  hold: "M9 5v14M15 5v14",
  charge: "M13 2L5 14h6l-1 8 9-12h-6z",
  reserve: "M12 3l8 3v6c0 5-4 8-8 9-4-1-8-4-8-9V6z",
  bound: "M4 8h16M4 16h16M9 5v6M15 13v6",
  other: "M4 11h2v2H4zM11 11h2v2h-2zM18 11h2v2h-2z",
};

export const icon = (name) =>
  svg(
    "svg",
    { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" },
    svg("path", { d: PATHS[name] ?? PATHS.load }),
  );
