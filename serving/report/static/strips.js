"use strict";
// The two panels that are made of lanes: the overview of the records, and the status channels.

const OVERVIEW_LANE = 30;
const STATUS_LANE = 17;

/** Every track from end to end, with the part that is in view. Options: lanes [{name, series, marks}]. */
class Overview extends Panel {
  constructor(host, view, { lanes }) {
    super(host, view, { lanes, title: "Whole records", height: lanes.length * OVERVIEW_LANE });
    const centre = (event) => view.pan(this.xAt(event) - view.range[0] - view.width / 2);
    onDrag(host, () => ({ move: centre, end: centre }));
  }

  get range() {
    return this.view.limits;
  }

  /** The lanes change only with the width. */
  draw() {
    if (this.outerWidth === this.wantedWidth) this.drawCursors();
    else super.draw();
  }

  content() {
    return this.lanes.map(({ name, series, marks }, lane) => {
      const top = MARGIN.top + lane * OVERVIEW_LANE;
      const peak = Math.max(...series.map((each) => each.peak)) || 1;
      const height = (y) => top + (OVERVIEW_LANE / 2) * (1 - (0.9 * y) / peak);
      return this.clipped(
        marks.map(({ kind, start_s, end_s }) => this.band(`mark ${kind}`, start_s, end_s ?? start_s, top, OVERVIEW_LANE)),
        series.map((each) => svgPath(`trace ${each.style}`, this.points(each, height))),
        this.lanes.length > 1 && svgText("halo", MARGIN.left + 2, top + 11, name),
      );
    });
  }

  /** The frame of the view stands in for the cursors. */
  drawCursors() {
    if (this.outerWidth) this.cursorLayer.replaceChildren(this.band("frame", ...this.view.range));
  }
}

/** Options: channels [{name, parts: [{first, span_s, changes_s}]}], one part for each record. */
class StatusLanes extends Panel {
  constructor(host, view, options) {
    super(host, view, { ...options, labelled: false, height: options.channels.length * STATUS_LANE + 14 });
    addGestures(this);
  }

  content() {
    return this.channels.map(({ name, parts }, lane) => {
      const top = MARGIN.top + 14 + lane * STATUS_LANE;
      const bars = parts.flatMap(({ first, span_s, changes_s }) => {
        const edges = [span_s[0], ...changes_s, span_s[1]];
        return edges.slice(1).map((end, i) => {
          if (end < this.range[0] || edges[i] > this.range[1]) return null;
          const isOn = first === (i % 2 === 0);
          return this.band(isOn ? "on" : "off", edges[i], end, isOn ? top + 1 : top + 14, isOn ? 14 : 1);
        });
      });
      return this.clipped(bars, svgText("channel", MARGIN.left + 3, top + 12, name));
    });
  }
}
