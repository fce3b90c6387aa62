"use strict";
// A line plot.

/**
 * Options, besides a panel's: name and unit of y, series [{name, style, x, y}], across [low, high]
 * to shade, yRange to fix the scale, leastSpan of the scale, and log if y holds logarithms.
 */
class Plot extends Panel {
  constructor(host, view, options) {
    super(host, view, { leastSpan: 0, ...options });
    addGestures(this);
    if (view.cursors.length) return;
    this.readout = host.appendChild(html("output", { hidden: "" }));
    host.addEventListener("pointermove", (event) => this.read(this.xAt(event)));
    host.addEventListener("pointerleave", () => (this.readout.hidden = true));
  }

  fitScale() {
    let [low, high] = [Infinity, -Infinity];
    for (const { x, y } of this.series) {
      const [first, stop] = visibleIndices(x, this.range);
      for (let i = first; i < stop; i++) {
        if (y[i] < low) low = y[i];
        if (y[i] > high) high = y[i];
      }
    }
    if (low > high) return [-1, 1];
    const half = 0.55 * Math.max(high - low, this.leastSpan) || Math.abs(high) * 0.1 || 1;
    return [(low + high) / 2 - half, (low + high) / 2 + half];
  }

  content() {
    const [low, high] = this.yRange ?? this.fitScale();
    const top = (y) => MARGIN.top + ((high - y) / (high - low)) * this.height;
    const unit = this.unit === undefined ? null : scaledUnit(this.unit, Math.max(-low, high));
    const factor = unit?.factor ?? 1;
    this.title = unit ? `${this.name}, ${unit.name}` : this.name;
    const rules = (this.log ? decades : ticks)(low / factor, high / factor, this.height / 17);
    const axis = rules.flatMap(([y, text]) => [
      svgLine(
        y || this.log ? "grid" : "zero",
        MARGIN.left,
        top(y * factor),
        MARGIN.left + this.width,
        top(y * factor),
      ),
      svgText("", MARGIN.left - 6, top(y * factor) + 4, text, "end"),
    ]);
    const [lower, upper] = (this.across ?? []).map(top);
    const across =
      this.across && this.band("mark fault", ...this.range, upper, Math.max(lower - upper, 2));
    const lines = this.series.map((series) =>
      svgPath(`trace ${series.style}`, this.points(series, top)),
    );
    return [...axis, this.clipped(across, lines)];
  }

  /** The values under the pointer, on a plot that has no cursors. */
  read(at) {
    const { perX, unit, width } = this.view;
    const values = this.series
      .filter(({ x }) => x[0] <= at && at <= x.at(-1))
      .map(({ name, style, x, y }) => {
        const value = this.log ? 10 ** y[bisect(x, at)] : y[bisect(x, at)];
        return html(
          "span",
          { class: `key ${style}` },
          `${name} ${fixed(value, decimalsFor(Math.abs(value), 4))}`,
        );
      });
    this.readout.replaceChildren(
      `${fixed(at * perX, decimalsFor(width * perX, 3))} ${unit}`,
      ...values,
    );
    this.readout.classList.toggle("left", this.left(at) > MARGIN.left + this.width / 2);
    this.readout.hidden = false;
  }
}
