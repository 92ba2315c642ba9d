// Draws each figure from the JSON inside it, once it is shown. Names reach the page only as text nodes.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const CONFIG = { responsive: true, displayModeBar: false, showTips: false };
const HATCHES = {
  "/": "M2 12 12 2M11 12 21 2", "\\": "M2 2 12 12M11 2 21 12", "x": "M2 12 12 2M2 2 12 12M12 12 22 2M12 2 22 12",
  ".": "M5 5h2M11 9h2M17 5h2", "-": "M0 5h24M0 9h24", "|": "M6 1v12M12 1v12M18 1v12", "+": "M0 7h24M8 1v12M16 1v12",
};

function layoutOf({ times, ...own }) {
  const layout = {
    height: 290, showlegend: false, separators: ".,", margin: { l: 10, r: 10, t: 8, b: 10 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#55616e" },
    hoverlabel: { namelength: 30 },
    // A finger on a chart must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    ...own,
  };
  for (const key of ["xaxis", "yaxis", "yaxis2"].filter((key) => key in own)) {
    const isTime = own[key].type === "date";
    layout[key] = {
      automargin: true, gridcolor: "#e9edf1", zerolinecolor: "#55616e", exponentformat: "none", separatethousands: true,
      ...(isTime ? { hoverformat: "%a %-d %b %H:%M", tickangle: 0, ticks: "outside", ticklen: 6, tickcolor: "#c3cad2" } : { hoverformat: ",.6~r" }),
      ...own[key],
      title: { standoff: 8, ...own[key].title },
    };
    if (isTime) layout[key].tickformatstops = [
      { dtickrange: [null, 86399999], value: "%H:%M\n%-d %b" },
      { dtickrange: [86400000, 27 * 86400000], value: "%-d %b" },
      { dtickrange: [27 * 86400000, null], value: "%b\n%Y" },
    ];
  }
  if (times) {
    // A fixed margin keeps the same instant at the same place in every chart.
    layout.margin.l = 62;
    layout.xaxis.range = [times[0], times.at(-1)];
  }
  return layout;
}

// An area is stacked upwards where it supplies and downwards where it takes, so it may need two traces.
function tracesOf({ label, stacked, ...trace }, times) {
  trace = { x: times, ...trace };
  if (!stacked) return [trace];
  const side = (stackgroup, pick) => ({ ...trace, stackgroup, y: trace.y.map((y) => pick(y ?? 0, 0)), hoverinfo: "skip" });
  const sides = [side("up", Math.max), side("down", Math.min)].filter((each) => each.y.some((y) => y));
  if (!sides.length) sides.push(side("up", Math.max));
  Object.assign(sides[0], { hoverinfo: "all", customdata: trace.y, hovertemplate: "%{customdata:,.6~r}" });
  return sides;
}

function swatch(trace) {
  const svg = document.createElementNS(SVG, "svg");
  const add = (attributes) => {
    const path = svg.appendChild(document.createElementNS(SVG, "path"));
    for (const [key, value] of Object.entries(attributes)) path.setAttribute(key, value);
  };
  svg.setAttribute("width", 24);
  svg.setAttribute("height", 14);
  const pattern = trace.fillpattern ?? trace.marker?.pattern;
  if (trace.stacked || trace.type === "bar") {
    add({ d: "M0 1h24v12H0z", fill: trace.fillcolor ?? trace.marker.color });
    if (pattern?.shape) add({ d: HATCHES[pattern.shape], stroke: pattern.fgcolor, "stroke-width": 1.4 });
  } else if (trace.line) {
    const dashes = trace.line.dash === "solid" ? "none" : trace.line.dash;
    add({ d: "M0 7h24", stroke: trace.line.color, "stroke-width": trace.line.width + 0.5, "stroke-dasharray": dashes });
  } else {
    add({ d: "M12 1l6 6-6 6-6-6z", fill: "none", stroke: trace.marker.color, "stroke-width": 2 });
  }
  return svg;
}

function legendEntry(plot, trace, places) {
  const button = document.createElement("button");
  button.append(swatch(trace), trace.label);
  button.ariaPressed = "true";
  button.onclick = () => {
    const visible = button.ariaPressed === "false";
    button.ariaPressed = String(visible);
    Plotly.restyle(plot, { visible }, places);
  };
  return button;
}

async function draw(figure) {
  const spec = JSON.parse(figure.querySelector("script").textContent);
  const [plot, legend] = ["plot", "legend"].map((className) => Object.assign(document.createElement("div"), { className }));
  plot.role = "img";
  plot.ariaLabel = figure.querySelector("h3").textContent;
  figure.append(plot, legend);
  const data = [];
  for (const trace of spec.data) {
    const places = tracesOf(trace, spec.layout.times).map((each) => data.push(each) - 1);
    if (trace.label) legend.append(legendEntry(plot, trace, places));
  }
  await Plotly.newPlot(plot, data, layoutOf(spec.layout), CONFIG);
}

let drawing = Promise.resolve();

function show() {
  for (const choice of ["policy", "view"]) {
    const chosen = document.getElementById(choice)?.selectedIndex ?? 0;
    for (const part of document.querySelectorAll(`[data-${choice}]`)) part.hidden = +part.dataset[choice] !== chosen;
  }
  document.body.ariaBusy = "true";
  const mine = (drawing = drawing.then(drawShown).then(() => {
    if (drawing === mine) document.body.ariaBusy = "false";
  }));
}

async function drawShown() {
  for (const figure of document.querySelectorAll("figure")) {
    if (!figure.offsetParent) continue;
    const plot = figure.querySelector(".plot");
    if (plot) {
      // The window may have changed while it was hidden.
      if (Math.abs(plot.querySelector("svg")?.clientWidth - plot.clientWidth) > 1) Plotly.Plots.resize(plot);
    } else {
      await draw(figure).catch(console.error);
      await new Promise((resume) => setTimeout(resume)); // lets the page paint and scroll
    }
  }
}

for (const select of document.querySelectorAll("select")) select.onchange = show;
show();
