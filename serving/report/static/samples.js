"use strict";
// A segment's samples, as samples.py packed them.

const PHASES = ["A", "B", "C"];
const RESIDUAL = "N";
const QUANTITIES = {
  current: { name: "Current", symbol: "I" },
  voltage: { name: "Voltage", symbol: "V" },
};
const NOISE_SHARE = 0.001; // of a record's peak; a smaller phasor has no angle, and divides nothing
const SAME_SAMPLE = 1e-3; // of a step: a time this near a sample is that sample's

/** The currents or the voltages of a segment. `rows` holds each phase and the residual by name. */
class Quantity {
  constructor({ unit, rows, step, pieces, scale, int16 }, { zero_s, rate_hz }) {
    // A point's place is its sample's number. Between the marks, points lie further apart.
    const places = pieces.flatMap(([first, apart, points]) =>
      Array.from({ length: points }, (_, i) => first + i * apart),
    );
    const bytes = new DataView(
      Uint8Array.from(atob(int16), (letter) => letter.charCodeAt(0)).buffer,
    );
    const row = (n) =>
      Float64Array.from(
        places,
        (_, i) => bytes.getInt16(2 * (n * places.length + i), true) * scale,
      );
    this.unit = unit;
    this.peak = scale * 32767;
    this.noise = Math.max(NOISE_SHARE * this.peak, step / 2); // `step` is that of the recorder's converter
    this.places = places;
    this.isSample = pieces.flatMap(([, apart, points]) => Array(points).fill(apart === 1));
    this.times_s = Float64Array.from(places, (place) => zero_s + place / rate_hz);
    this.rows = Object.fromEntries(rows.map((name, n) => [name, row(n)]));
  }

  /** The index of the first of `count` samples that end with number `last`; null unless all were kept. */
  indexOfRun(last, count) {
    const end = bisect(this.places, last);
    const first = end - count + 1;
    const isWhole = this.places[end] === last && this.places[first] === last - count + 1;
    return isWhole && this.isSample[first] && this.isSample[end] ? first : null;
  }
}

class Segment {
  constructor(packed) {
    Object.assign(this, packed);
    this.stop_s = this.zero_s + (this.samples - 1) / this.rate_hz;
    const quantities = Object.entries(packed.quantities);
    this.quantities = Object.fromEntries(
      quantities.map(([name, each]) => [name, new Quantity(each, packed)]),
    );
  }

  holds(time_s) {
    return this.lastSampleAt(time_s) >= 0 && time_s <= this.stop_s + SAME_SAMPLE / this.rate_hz;
  }

  lastSampleAt(time_s) {
    return Math.floor((time_s - this.zero_s) * this.rate_hz + SAME_SAMPLE);
  }

  /** The value on the line between two samples; NaN where they were not kept. */
  valueAt(quantity, row, time_s) {
    const last = this.lastSampleAt(time_s);
    const share = (time_s - this.zero_s) * this.rate_hz - last;
    const count = share > SAME_SAMPLE ? 2 : 1;
    const first = this.quantities[quantity].indexOfRun(last + count - 1, count);
    const values = this.quantities[quantity].rows[row];
    return first === null
      ? NaN
      : values[first] + share * (values[first + count - 1] - values[first]);
  }

  /** The lowest rate that a span was recorded at. A record of several rates is shown at its highest. */
  recordedRate(start_s, end_s) {
    const slow = this.slow_parts.filter(([from, to]) => from < end_s && start_s < to);
    return Math.min(this.rate_hz, ...slow.map(([, , rate_hz]) => rate_hz));
  }
}

/** One recorder on a timeline. All its segments have the same rows. */
class Track {
  constructor(packed, number) {
    Object.assign(this, packed, {
      dash: `dash-${number}`,
      segments: packed.segments.map((each) => new Segment(each)),
    });
    if (/^[A-Z]\b/i.test(this.name)) this.name = `End ${this.name}`; // a bare letter would read as a phase
  }

  segmentAt(time_s) {
    return this.segments.find((segment) => segment.holds(time_s));
  }

  rowNames(quantity) {
    return Object.keys(this.segments[0].quantities[quantity]?.rows ?? {});
  }

  unit(quantity) {
    return this.segments[0].quantities[quantity]?.unit;
  }

  peak(quantity) {
    return Math.max(...this.segments.map((segment) => segment.quantities[quantity]?.peak ?? 0));
  }

  /** The lines to plot for some rows of a quantity. */
  series(quantity, rows, dash = "") {
    return rows.flatMap((row) =>
      this.segments.map(({ quantities: { [quantity]: each } }) => ({
        style: `phase-${row.toLowerCase()} ${dash}`,
        x: each.times_s,
        y: each.rows[row],
        peak: each.peak,
      })),
    );
  }
}
