"use strict";
// A line plot on a canvas. Plots that share a View zoom and point together.

const MARGIN = { left: 52, right: 12, top: 24, bottom: 26 };
const DRAG_PIXELS = 6; // a shorter drag is a click

/** The visible range of x, and the x under the pointer. */
class View {
  constructor(low, high, narrowest = (high - low) / 1000) {
    Object.assign(this, { limits: [low, high], narrowest, range: [low, high] });
    Object.assign(this, { cursor: null, dragFrom: null, listeners: [], queued: false });
  }

  show(low, high) {
    const [min, max] = this.limits;
    const width = Math.min(Math.max(high - low, this.narrowest), max - min);
    const start = Math.min(Math.max((low + high - width) / 2, min), max - width);
    this.range = [start, start + width];
    this.changed();
  }

  reset() {
    this.show(...this.limits);
  }

  zoom(factor, centre = (this.range[0] + this.range[1]) / 2) {
    this.show(...this.range.map((x) => centre + (x - centre) * factor));
  }

  pan(share) {
    const step = share * (this.range[1] - this.range[0]);
    this.show(...this.range.map((x) => x + step));
  }

  changed() {
    if (this.queued) return;
    this.queued = true;
    requestAnimationFrame(() => {
      this.queued = false;
      this.listeners.forEach((listener) => listener());
    });
  }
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

/** About `count` round values in a range, each with its text. */
function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const decimals = Math.min(20, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high && found.length < 50; n++) {
    found.push([n * step, (n * step).toFixed(decimals).replace("-", "−")]);
  }
  return found;
}

/** Powers of ten, for an axis that holds logarithms. */
function decades(low, high, count) {
  const whole = ticks(low, high, Math.min(count, high - low));
  return whole.map(([n]) => [n, n < -3 || n > 3 ? `1e${n}` : String(Number(`1e${n}`))]);
}

/**
 * Options: series [{name, colour, x, y, hidden}], title, xUnit, marks [{kind, label, start, end}],
 * band [low, high] across the plot, yRange to fix the scale, and log if y holds logarithms.
 */
class Plot {
  constructor(host, view, options) {
    Object.assign(this, { host, view, marks: [], ...options });
    this.canvas = host.appendChild(document.createElement("canvas"));
    this.readout = host.appendChild(document.createElement("output"));
    host.tabIndex = 0;
    view.listeners.push(() => this.draw());
    new ResizeObserver(() => view.changed()).observe(host);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => view.changed());
    this.listen();
  }

  listen() {
    const { host, view } = this;
    const xAt = (event) => this.xAt(event.clientX - host.getBoundingClientRect().left);
    const point = (cursor, dragFrom) => Object.assign(view, { cursor, dragFrom }).changed();
    host.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      host.setPointerCapture(event.pointerId);
      point(xAt(event), xAt(event));
    });
    host.addEventListener("pointermove", (event) => point(xAt(event), view.dragFrom));
    host.addEventListener("pointerup", (event) => {
      const ends = [view.dragFrom ?? xAt(event), xAt(event)].sort((a, b) => a - b);
      if (this.left(ends[1]) - this.left(ends[0]) > DRAG_PIXELS) view.show(...ends);
      point(null, null);
    });
    host.addEventListener("pointerleave", () => point(null, null));
    host.addEventListener("dblclick", () => view.reset());
    host.addEventListener("wheel", (event) => {
      const sideways = event.deltaX || (event.shiftKey ? event.deltaY : 0);
      if (event.ctrlKey || event.metaKey) view.zoom(event.deltaY > 0 ? 1.25 : 0.8, xAt(event));
      else if (Math.abs(sideways) >= Math.abs(event.deltaY)) view.pan(sideways / 800);
      else return; // a plain wheel scrolls the page
      event.preventDefault();
    }, { passive: false });
    host.addEventListener("keydown", (event) => {
      const act = {
        "+": () => view.zoom(0.5),
        "-": () => view.zoom(2),
        0: () => view.reset(),
        ArrowLeft: () => view.pan(-0.2),
        ArrowRight: () => view.pan(0.2),
      }[event.key];
      if (!act || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      act();
    });
  }

  get shown() {
    return this.series.filter(({ hidden }) => !hidden);
  }

  left(x) {
    const [low, high] = this.view.range;
    return MARGIN.left + ((x - low) / (high - low)) * this.width;
  }

  top(y) {
    const [low, high] = this.scale;
    return MARGIN.top + ((high - y) / (high - low)) * this.height;
  }

  xAt(left) {
    const [low, high] = this.view.range;
    return low + Math.min(Math.max((left - MARGIN.left) / this.width, 0), 1) * (high - low);
  }

  colour(name) {
    return getComputedStyle(this.host).getPropertyValue(`--${name}`);
  }

  /** The indices of a series that are in view, with one more at each side. */
  visible({ x }) {
    const [low, high] = this.view.range;
    return [Math.max(bisect(x, low) - 1, 0), Math.min(bisect(x, high) + 1, x.length)];
  }

  fitScale() {
    let [low, high] = [Infinity, -Infinity];
    for (const series of this.shown) {
      const [first, stop] = this.visible(series);
      for (let i = first; i < stop; i++) {
        if (series.y[i] < low) low = series.y[i];
        if (series.y[i] > high) high = series.y[i];
      }
    }
    if (low > high) return [0, 1];
    const room = (high - low) * 0.06 || Math.abs(high) * 0.1 || 1;
    return [low - room, high + room];
  }

  draw() {
    const { clientWidth, clientHeight } = this.host;
    if (!clientWidth) return;
    const ratio = Math.max(devicePixelRatio, 1);
    Object.assign(this.canvas, { width: clientWidth * ratio, height: clientHeight * ratio });
    this.width = clientWidth - MARGIN.left - MARGIN.right;
    this.height = clientHeight - MARGIN.top - MARGIN.bottom;
    this.scale = this.yRange ?? this.fitScale();
    this.host.dataset.range = this.view.range.join(" ");
    const pen = this.canvas.getContext("2d");
    pen.scale(ratio, ratio);
    pen.font = `11.5px ${getComputedStyle(this.host).fontFamily}`;
    this.drawAxes(pen);
    this.drawLabels(pen);
    pen.beginPath();
    pen.rect(MARGIN.left, MARGIN.top, this.width, this.height);
    pen.clip();
    this.drawMarks(pen);
    this.shown.forEach((series) => this.drawSeries(pen, series));
    this.drawPointer(pen);
  }

  drawAxes(pen) {
    const bottom = MARGIN.top + this.height;
    const rule = (...box) => {
      pen.fillStyle = this.colour("grid");
      pen.fillRect(...box.map(Math.round));
      pen.fillStyle = this.colour("muted");
    };
    pen.textAlign = "right";
    for (const [y, text] of (this.log ? decades : ticks)(...this.scale, this.height / 21)) {
      rule(MARGIN.left, this.top(y), this.width, 1);
      pen.fillText(text, MARGIN.left - 7, this.top(y) + 4);
    }
    pen.textAlign = "center";
    const unitLeft = MARGIN.left + this.width - pen.measureText(this.xUnit).width;
    for (const [x, text] of ticks(...this.view.range, this.width / 56)) {
      rule(this.left(x), MARGIN.top, 1, this.height + 4);
      const clear = this.left(x) + pen.measureText(text).width / 2 + 6 < unitLeft;
      if (clear) pen.fillText(text, this.left(x), bottom + 17);
    }
    pen.textAlign = "left";
    pen.fillStyle = this.colour("muted");
    pen.fillText(this.xUnit, unitLeft, bottom + 17);
  }

  /** The title, then the name of each mark that has room above the plot. */
  drawLabels(pen) {
    const right = MARGIN.left + this.width;
    pen.fillStyle = this.colour("ink");
    pen.fillText(this.title, 0, 14);
    let taken = pen.measureText(this.title).width + 10;
    for (const { kind, label, start, end } of this.marks) {
      const [from, to] = [this.left(start), this.left(end ?? start)];
      const width = pen.measureText(label ?? "").width;
      const left = Math.max(Math.min(from, right - width), taken);
      if (!label || to < MARGIN.left || from > right || left > to + 12 || left + width > right + 1) continue;
      pen.fillStyle = this.colour({ fault: "alarm", steady: "accent" }[kind] ?? "muted");
      pen.fillText(label, left, 14);
      taken = left + width + 10;
    }
  }

  drawMarks(pen) {
    if (this.band) {
      const [low, high] = this.band.map((y) => this.top(y));
      pen.fillStyle = this.colour("band-fault");
      pen.fillRect(MARGIN.left, high, this.width, Math.max(low - high, 2));
    }
    for (const { kind, start, end } of this.marks) {
      const width = end == null ? 1 : Math.max(this.left(end) - this.left(start), 1);
      pen.fillStyle = this.colour(end == null ? (kind === "fault" ? "alarm" : "muted") : `band-${kind}`);
      pen.fillRect(this.left(start), MARGIN.top, width, this.height);
    }
  }

  /** Where many points share a pixel, only their extremes are drawn. */
  drawSeries(pen, series) {
    const { x, y } = series;
    const [first, stop] = this.visible(series);
    const group = Math.ceil((stop - first) / (4 * this.width));
    pen.beginPath();
    let lifted = true;
    for (let i = first; i < stop; ) {
      const column = Math.floor(2 * this.left(x[i]));
      let [low, high] = [i, i];
      for (i++; group > 1 && i < stop && Math.floor(2 * this.left(x[i])) === column; i++) {
        if (y[i] < y[low]) low = i;
        if (y[i] > y[high]) high = i;
      }
      for (const at of low < high ? [low, high] : [high, low]) {
        if (!Number.isNaN(y[at])) pen[lifted ? "moveTo" : "lineTo"](this.left(x[at]), this.top(y[at]));
        lifted = Number.isNaN(y[at]);
      }
    }
    Object.assign(pen, { strokeStyle: this.colour(series.colour), lineJoin: "round" });
    pen.lineWidth = group > 1 ? 1 : 1.4;
    pen.stroke();
  }

  drawPointer(pen) {
    const { cursor, dragFrom, range } = this.view;
    this.readout.hidden = cursor === null;
    if (cursor === null) return;
    const from = this.left(dragFrom ?? cursor);
    pen.fillStyle = this.colour(dragFrom === null ? "muted" : "band-dead");
    pen.fillRect(from, MARGIN.top, this.left(cursor) - from || 1, this.height);
    const decimals = Math.min(9, Math.max(0, Math.ceil(3 - Math.log10(range[1] - range[0]))));
    const values = this.shown.filter(({ x }) => x[0] <= cursor && cursor <= x.at(-1));
    this.readout.replaceChildren(`${cursor.toFixed(decimals)} ${this.xUnit}`);
    for (const { name, colour, x, y } of values) {
      const value = y[bisect(x, cursor)];
      const key = this.readout.appendChild(document.createElement("span"));
      key.className = `key ${colour}`;
      const shown = Number((this.log ? 10 ** value : value).toPrecision(4));
      key.textContent = `${name} ${Number.isNaN(shown) ? "–" : shown}`;
    }
    this.readout.classList.toggle("left", this.left(cursor) > MARGIN.left + this.width / 2);
  }
}
