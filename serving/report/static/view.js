"use strict";
// What the panels on one axis share, and what each of them draws of it.

const MARGIN = { left: 50, right: 10, top: 22, bottom: 22 };
const PAPER_WIDTH = 700; // pixels between the margins of A4; on other paper the drawing scales evenly

/**
 * The visible range of x, and the cursors if there are any.
 * Options: unit, perX (units for each 1 of x), narrowest range, cursors [x, x], and the steps
 * [small, large] by which keys move a cursor.
 */
class View {
  constructor(low, high, options) {
    Object.assign(this, {
      limits: [low, high],
      range: [low, high],
      perX: 1,
      narrowest: (high - low) / 1000,
    });
    Object.assign(this, { cursors: [], chosen: 1, ...options });
    this.listeners = { range: new Set(), cursors: new Set() };
    this.due = new Set();
  }

  show(low, high) {
    const [min, max] = this.limits;
    const width = Math.min(Math.max(high - low, this.narrowest), max - min);
    const start = clamp((low + high - width) / 2, min, max - width);
    this.range = [start, start + width];
    this.changed("range");
  }

  reset() {
    this.show(...this.limits);
  }

  /** Around the chosen cursor if that is in view. */
  zoom(factor, centre = this.cursors[this.chosen]) {
    const about = this.holds(centre) ? centre : (this.range[0] + this.range[1]) / 2;
    this.show(...this.range.map((x) => about + (x - about) * factor));
  }

  pan(step) {
    this.show(...this.range.map((x) => x + step));
  }

  get width() {
    return this.range[1] - this.range[0];
  }

  holds(x) {
    return this.range[0] <= x && x <= this.range[1];
  }

  /** Choose a cursor, and move it if x is given. */
  place(cursor, x = this.cursors[cursor]) {
    this.chosen = cursor;
    this.cursors[cursor] = clamp(x, ...this.limits);
    this.changed("cursors");
  }

  /** The same, and the view follows it. */
  follow(cursor, x) {
    this.place(cursor, x);
    if (!this.holds(this.cursors[cursor]))
      this.pan(this.cursors[cursor] - this.range[0] - this.width / 2);
  }

  /** Tells the listeners, once in each frame at most. */
  changed(what) {
    if (!this.due.size) requestAnimationFrame(() => this.flush());
    this.due.add(what);
  }

  flush() {
    const due = [...this.due];
    this.due.clear();
    due.forEach((what) => this.listeners[what].forEach((listener) => listener()));
  }
}

/**
 * A drawing along a view's axis, with its marks and cursors. A subclass gives `content()`.
 * Options: title, height, marks [{kind, label, start_s, end_s}], labelled (whether marks are
 * named), paperWidth, and shaded(x), the range that a cursor at x reads.
 */
class Panel {
  constructor(host, view, options) {
    Object.assign(this, {
      host,
      view,
      marks: [],
      labelled: true,
      paperWidth: PAPER_WIDTH,
      ...options,
    });
    this.picture = host.appendChild(svg("svg", { class: "picture" }));
    this.cursorLayer = svg("g");
    this.onRange = () => this.draw();
    this.onCursors = () => this.drawCursors();
    view.listeners.range.add(this.onRange);
    view.listeners.cursors.add(this.onCursors);
    this.sizes = new ResizeObserver(
      () => this.outerWidth !== this.wantedWidth && view.changed("range"),
    );
    this.sizes.observe(host);
  }

  remove() {
    this.view.listeners.range.delete(this.onRange);
    this.view.listeners.cursors.delete(this.onCursors);
    this.sizes.disconnect();
    this.host.remove();
  }

  get wantedWidth() {
    return paper.inUse ? this.paperWidth : this.host.clientWidth;
  }

  get range() {
    return this.view.range;
  }

  get width() {
    return this.outerWidth - MARGIN.left - MARGIN.right;
  }

  get bottom() {
    return MARGIN.top + this.height;
  }

  left(x) {
    const [low, high] = this.range;
    return MARGIN.left + ((x - low) / (high - low)) * this.width;
  }

  xAt(event) {
    const [low, high] = this.range;
    const left = event.clientX - this.host.getBoundingClientRect().left;
    return low + clamp((left - MARGIN.left) / this.width, 0, 1) * (high - low);
  }

  clipped(...children) {
    return svgClip(MARGIN.left, MARGIN.top, this.width, this.height, ...children);
  }

  /** A band across the panel, at least a pixel wide. */
  band(style, start, end = start, top = MARGIN.top, height = this.height) {
    const [x, right] = [start, end].map((each) => clamp(this.left(each), 0, this.outerWidth));
    return svg("rect", { class: style, x, y: top, width: Math.max(right - x, 1), height });
  }

  draw() {
    if (this.wantedWidth <= MARGIN.left + MARGIN.right) return;
    this.outerWidth = this.wantedWidth;
    const content = this.content();
    const marks = this.marks.map(({ kind, start_s, end_s }) =>
      this.band(`mark ${kind}`, start_s, end_s ?? start_s),
    );
    this.picture.setAttribute("viewBox", `0 0 ${this.outerWidth} ${this.bottom + MARGIN.bottom}`);
    this.picture.replaceChildren(
      ...this.axis(),
      this.clipped(marks),
      ...content,
      this.cursorLayer,
      ...this.labels(),
    );
    this.host.dataset.range = this.range.map((x) => x * this.view.perX).join(" ");
    this.drawCursors();
  }

  axis() {
    const { unit, perX } = this.view;
    const right = MARGIN.left + this.width;
    const parts = [svgText("", right, this.bottom + 16, unit, "end")];
    for (const [value, text] of ticks(...this.range.map((x) => x * perX), this.width / 56)) {
      const left = this.left(value / perX);
      parts.push(svgLine("grid", left, MARGIN.top, left, this.bottom + 4));
      const isClear = left + textWidth(text) / 2 + 6 < right - textWidth(unit);
      if (isClear) parts.push(svgText("", left, this.bottom + 16, text, "middle"));
    }
    return parts;
  }

  /** The title, then the name of each mark that has room: above the panel, or else just inside it. */
  labels() {
    const right = MARGIN.left + this.width;
    const parts = [svgText("title", 0, 14, this.title)];
    const rows = [
      { y: 14, taken: 1.15 * textWidth(this.title) + 10 },
      { y: MARGIN.top + 25, taken: MARGIN.left + 2 },
    ];
    const named = this.marks.filter(({ label }) => this.labelled && label);
    for (const { kind, label: name, start_s, end_s } of named) {
      const label = kind === "due" ? `${name} is due` : name;
      const [from, to, width] = [this.left(start_s), this.left(end_s ?? start_s), textWidth(label)];
      const wanted = to - from > 30 ? from : Math.min(from, right - width); // a wide band's name stays over it
      const leftIn = ({ taken }) => Math.max(wanted, taken);
      const row = rows.find((each) => leftIn(each) <= Math.min(to + 12, right - width + 1));
      if (!row || to < MARGIN.left || from > right) continue;
      parts.push(svgText(`label ${kind}`, leftIn(row), row.y, label));
      row.taken = leftIn(row) + width + 10;
    }
    return parts;
  }

  drawCursors() {
    if (!this.outerWidth) return;
    const { cursors, chosen } = this.view;
    const parts = cursors.map((x, cursor) => {
      const read =
        this.shaded && this.clipped(this.band("window", ...this.shaded(x), this.bottom - 3, 3));
      const left = this.left(x);
      const flag = x >= this.range[0] &&
        x <= this.range[1] && [
          svgLine("", left, MARGIN.top, left, this.bottom),
          svg("rect", { x: left - 7, y: MARGIN.top - 2, width: 14, height: 14, rx: 3 }),
          svgText("", left, MARGIN.top + 9, String(cursor + 1), "middle"),
        ];
      return svg("g", { class: cursor === chosen ? "cursor chosen" : "cursor" }, read, flag);
    });
    this.cursorLayer.replaceChildren(...parts);
  }

  /** The points of a series that are in view. Where many share a pixel, only their extremes. */
  points({ x, y }, top) {
    const [first, stop] = visibleIndices(x, this.range);
    const points = [];
    for (let i = first; i < stop;) {
      const column = Math.floor(this.left(x[i]));
      let [low, high] = [i, i];
      for (i++; i < stop && Math.floor(this.left(x[i])) === column; i++) {
        if (y[i] < y[low]) low = i;
        if (y[i] > y[high]) high = i;
      }
      for (const at of new Set([Math.min(low, high), Math.max(low, high)])) {
        points.push(Number.isNaN(y[at]) ? null : [this.left(x[at]), top(y[at])]);
      }
    }
    return points;
  }
}

/** The first and the stop index of the values in a range, with one more at each side. */
function visibleIndices(x, [low, high]) {
  if (x[0] > high || x.at(-1) < low) return [0, 0];
  return [Math.max(bisect(x, low) - 1, 0), Math.min(bisect(x, high) + 1, x.length)];
}
