"use strict";
// The strip above the plots that shows the records from end to end.

const OVERVIEW_LANE = 30;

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
        marks.map(({ kind, start_s, end_s }) =>
          this.band(`mark ${kind}`, start_s, end_s ?? start_s, top, OVERVIEW_LANE),
        ),
        series.map((each) => svgPath(`trace ${each.style}`, this.points(each, height))),
        this.lanes.length > 1 &&
          svgText("halo", MARGIN.left + this.width - 4, top + 11, name, "end"),
      );
    });
  }

  /** The frame of the view stands in for the cursors. */
  drawCursors() {
    if (this.outerWidth) this.cursorLayer.replaceChildren(this.band("frame", ...this.view.range));
  }
}
