"use strict";
// Elements, numbers and axes, for all that the report draws. Plots are SVG, so they print sharply.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
const MISSING = "–";

/** Strings among the children stay text, whatever they hold. */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter((child) => child));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);
}

function svgLine(style, x1, y1, x2, y2) {
  return svg("line", { class: style, x1, y1, x2, y2 });
}

function svgText(style, x, y, text, anchor = "start") {
  return svg("text", { class: style, x, y, "text-anchor": anchor }, text);
}

/** A line through [x, y] points, which breaks at each null. */
function svgPath(style, points) {
  const steps = points.map((point, i) =>
    point ? `${points[i - 1] ? "L" : "M"}${point[0].toFixed(1)} ${point[1].toFixed(1)}` : "",
  );
  return svg("path", { class: style, d: steps.join("") });
}

/** A box that hides what leaves it. Its children keep the coordinates of the drawing. */
function svgClip(x, y, width, height, ...children) {
  return svg("svg", { x, y, width, height, viewBox: `${x} ${y} ${width} ${height}` }, ...children);
}

const textRuler = document.createElement("canvas").getContext("2d");

/** In pixels, in the font of the plots. */
function textWidth(text) {
  textRuler.font = `11.5px ${getComputedStyle(document.body).fontFamily}`;
  return textRuler.measureText(text).width;
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/** The index of the first value at or above x in a rising array. */
function bisect(values, x) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < x) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** With a true minus sign, and none on zero. What is not a number is missing. */
function fixed(value, decimals) {
  if (!Number.isFinite(value)) return MISSING;
  const digits = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(digits) ? `−${digits}` : digits;
}

/** The decimals that show a value of this size with so many digits. */
function decimalsFor(size, digits) {
  return clamp(digits - 1 - Math.floor(Math.log10(size || 1)), 0, 9);
}

/** The unit to show values of this size in, and what to divide them by. No unit is an unknown scale. */
function scaledUnit(unit, size) {
  if (!unit) return { name: "as recorded", factor: 1 };
  return size >= 1000 ? { name: `k${unit}`, factor: 1000 } : { name: unit, factor: 1 };
}

/** The least of 1, 2, 5, 10, 20… that is as large. */
function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= value * 0.999);
}

/** About `count` round values in a range, each with its text. */
function ticks(low, high, count) {
  const step = roundUp((high - low) / Math.max(count, 1));
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high && found.length < 50; n++) {
    found.push([n * step, fixed(n * step, decimalsFor(step * 1.001, 1))]);
  }
  return found;
}

/** Powers of ten, for an axis that holds logarithms. */
function decades(low, high, count) {
  const whole = ticks(low, high, Math.min(count, high - low));
  return whole.map(([n]) => [n, n < -3 || n > 3 ? `1e${n}` : String(Number(`1e${n}`))]);
}

/** A table of numbers, with a name at the start of each row. */
function numberTable(head, rows) {
  const row = (tag, [name, ...cells]) =>
    html(
      "tr",
      {},
      html(tag, {}, name),
      cells.map((cell) => html(tag, { class: "number" }, cell)),
    );
  const body = html(
    "tbody",
    {},
    rows.map((cells) => row("td", cells)),
  );
  return html(
    "div",
    { class: "scroll" },
    html("table", { class: "dense" }, html("thead", {}, row("th", head)), body),
  );
}

/** Whether the page is being printed. It is then drawn anew, at the size of the paper. */
const paper = { inUse: false, listeners: [] };

for (const [name, inUse] of [
  ["beforeprint", true],
  ["afterprint", false],
]) {
  addEventListener(name, () => {
    paper.inUse = inUse;
    paper.listeners.forEach((listener) => listener());
  });
}
