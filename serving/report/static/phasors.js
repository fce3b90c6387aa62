"use strict";
// Phasors, harmonics, sequence components and loop impedances, from the cycle before a moment.

const HIGHEST_HARMONIC = 13;
const PASSBAND = 0.4; // of the sample rate; a recorder's own filter weakens what lies above
const WINDOW_CYCLES = 1.25; // a cycle, and a quarter before it that shows how the offset decays
const FILTER_CYCLES = 1.25; // what a relay's filter has already spread each sample over
const FASTEST_DECAY_CYCLES = 0.25; // the time constant of an offset at X/R = 1.6
const STEADY_SHARE = 0.02; // of the largest phase voltage; more change in a quarter cycle is not steady
const LOOPS = ["AG", "BG", "CG", "AB", "BC", "CA"];

class Complex {
  constructor(re, im = 0) {
    Object.assign(this, { re, im });
  }

  static turn(turns) {
    return new Complex(Math.cos(2 * Math.PI * turns), Math.sin(2 * Math.PI * turns));
  }

  plus({ re, im }) {
    return new Complex(this.re + re, this.im + im);
  }

  minus({ re, im }) {
    return new Complex(this.re - re, this.im - im);
  }

  times({ re, im }) {
    return new Complex(this.re * re - this.im * im, this.re * im + this.im * re);
  }

  over({ re, im }) {
    const square = re * re + im * im;
    return this.times({ re: re / square, im: -im / square });
  }

  get size() {
    return Math.hypot(this.re, this.im);
  }

  get degrees() {
    return (Math.atan2(this.im, this.re) * 180) / Math.PI;
  }
}

function dot(weights, values, first = 0) {
  let sum = 0;
  for (let i = 0; i < weights.length; i++) sum += weights[i] * values[first + i];
  return sum;
}

/** For each shape, the weights on the samples that give its share of a least-squares fit. */
function fittingWeights(shapes) {
  const rows = shapes.map((shape) => [...shapes.map((other) => dot(shape, other)), ...shape]);
  rows.forEach((_, n) => {
    const pivot = (rows[n] = rows[n].map((value) => value / rows[n][n]));
    rows.forEach((row, m) => {
      if (m !== n) rows[m] = row.map((value, i) => value - row[n] * pivot[i]);
    });
  });
  return rows.map((row) => row.slice(shapes.length));
}

/**
 * Fits a constant and the harmonics to one cycle. That is the DFT, and stays exact where a cycle is
 * no whole number of samples. Filtered samples hold only the fundamental, so a quarter cycle does.
 */
class CycleFit {
  constructor({ rate_hz, frequency_hz, filtered }) {
    const perCycle = rate_hz / frequency_hz;
    const quarter = Math.max(Math.round(perCycle / 4), 1);
    const orders = filtered ? 1 : clamp(Math.floor((perCycle - 1) / 2), 1, HIGHEST_HARMONIC);
    const length = filtered ? quarter + 1 : Math.round(perCycle);
    const shapes = filtered ? [] : [Array(length).fill(1)];
    for (let order = 1; order <= orders; order++) {
      const wave = Array.from({ length }, (_, i) => Complex.turn((-order * i) / perCycle));
      shapes.push(
        wave.map(({ re }) => Math.SQRT2 * re),
        wave.map(({ im }) => Math.SQRT2 * im),
      );
    }
    this.weights = fittingWeights(shapes);
    this.mean = filtered ? null : this.weights.shift();
    this.lead = filtered ? 0 : quarter;
    this.samples = this.lead + length;
    this.leastRatio = Math.exp(-quarter / (FASTEST_DECAY_CYCLES * perCycle));
  }

  /**
   * Of the samples from `first` on: the RMS phasor of each order from 1, the true RMS, the mean, and
   * the size of the fundamental a quarter cycle `earlier`.
   */
  read(values, first) {
    const cycle = values.slice(first + this.lead, first + this.samples);
    if (!this.mean) return { harmonics: this.phasors(cycle), rms: NaN, mean: NaN };
    const mean = dot(this.mean, cycle);
    const rms = Math.sqrt(
      Math.max(
        dot(
          this.mean,
          cycle.map((value) => value * value),
        ),
        0,
      ),
    );
    // A cycle's mean holds only the DC offset, so two means give the offset's decay.
    const ratio = mean / dot(this.mean, values, first);
    const decay = ratio > 0 && ratio < 1 ? Math.max(ratio, this.leastRatio) ** (1 / this.lead) : 1;
    const shape = cycle.map((_, i) => decay ** i);
    const offset = mean / dot(this.mean, shape);
    return {
      harmonics: this.phasors(cycle.map((value, i) => value - offset * shape[i])),
      rms,
      mean,
      earlier: this.phasors(values.slice(first, first + cycle.length))[0].size,
    };
  }

  phasors(cycle) {
    const parts = this.weights.map((weights) => dot(weights, cycle));
    return parts.filter((_, n) => n % 2 === 0).map((re, n) => new Complex(re, parts[2 * n + 1]));
  }
}

/** The span of the signal that a reading at this time rests on. */
function readSpan({ frequency_hz, filtered }, time_s) {
  return [time_s - (filtered ? FILTER_CYCLES + 0.25 : WINDOW_CYCLES) / frequency_hz, time_s];
}

/**
 * A track's cycle before a time: {segment, highestHarmonic, current, voltage}, or {problem}.
 * Each quantity has `rows` as `CycleFit.read` gives them, `phasors` by row and by sequence
 * ("1", "2", "0"), and the size of its `noise`.
 */
function readCycle(track, time_s) {
  const segment = track.segmentAt(time_s);
  if (!segment) return { problem: "nothing was recorded here" };
  const fit = (segment.fit ??= new CycleFit(segment));
  const last = segment.lastSampleAt(time_s);
  if (last + 1 < fit.samples) return { problem: "too little was recorded just before it" };
  const perCycle = segment.recordedRate(...readSpan(segment, time_s)) / segment.frequency_hz;
  const held = segment.filtered
    ? 1
    : Math.min(Math.floor(PASSBAND * perCycle + 0.05), fit.weights.length / 2);
  const reading = { segment, highestHarmonic: held };
  for (const [name, quantity] of Object.entries(segment.quantities)) {
    const first = quantity.indexOfRun(last, fit.samples);
    if (first === null) return { problem: "only the highs and lows are kept here" };
    const rows = Object.entries(quantity.rows).map(([row, values]) => [
      row,
      fit.read(values, first),
    ]);
    const phasors = Object.fromEntries(rows.map(([row, { harmonics }]) => [row, harmonics[0]]));
    Object.assign(phasors, sequences(phasors, segment.reverse_rotation));
    reading[name] = { rows: Object.fromEntries(rows), phasors, noise: quantity.noise };
  }
  return reading;
}

/** Whether the phase voltages were as large a quarter cycle earlier. Currents decay by nature. */
function hasSteadyVoltage({ voltage }) {
  const rows = voltage ? PHASES.map((phase) => voltage.rows[phase]) : [];
  const largest = Math.max(...rows.map(({ harmonics }) => harmonics[0].size));
  const allowed = Math.max(STEADY_SHARE * largest, voltage?.noise);
  return !rows.some(({ harmonics, earlier }) => Math.abs(harmonics[0].size - earlier) > allowed);
}

/** Of phase A. The zero sequence needs a residual that was measured. */
function sequences({ A, B, C, [RESIDUAL]: residual }, isReversed) {
  const third = new Complex(1 / 3);
  const turned = (turns) =>
    A.plus(B.times(Complex.turn(turns)))
      .plus(C.times(Complex.turn(-turns)))
      .times(third);
  const step = isReversed ? -1 / 3 : 1 / 3;
  return {
    ...(A && { 1: turned(step), 2: turned(-step) }),
    ...(residual && { 0: residual.times(third) }),
  };
}

/** What angles count from: V1, which a fault turns least; I1 without it; the residual without either. */
function angleReference({ voltage, current }) {
  const choices = [
    ["V1", voltage, "1"],
    ["I1", current, "1"],
    ["3I0", current, RESIDUAL],
  ];
  for (const [name, quantity, row] of choices) {
    const phasor = quantity?.phasors[row];
    if (phasor?.size > quantity?.noise)
      return { name, turn: phasor.over(new Complex(phasor.size)) };
  }
  return null;
}

/** Why a track cannot give a loop's impedance; null if it can. */
function loopProblem(track, loop) {
  const has = (row) =>
    ["current", "voltage"].every((quantity) => track.rowNames(quantity).includes(row));
  if (!has("A")) return "it needs phase currents and voltages";
  if (!track.unit("voltage")) return "the record's scale is unknown";
  if (!track.segments[0].whole_phases) return "one phase was not measured";
  if (!loop.endsWith("G")) return null;
  if (!has(RESIDUAL)) return "an earth loop needs the residual current and the voltages to earth";
  return track.impedance.k0 ? null : "an earth loop needs K0, from a line file";
}

/** Z = V / (I + K0·3I0) to earth, and ΔV / ΔI between phases; null where no current flows. */
function loopImpedance({ current, voltage }, [one, other], k0) {
  if (!current) return null;
  const [i, v] = [current.phasors, voltage.phasors];
  const loopCurrent =
    other === "G" ? i[one].plus(i[RESIDUAL].times(new Complex(...k0))) : i[one].minus(i[other]);
  const loopVoltage = other === "G" ? v[one] : v[one].minus(v[other]);
  if (loopCurrent.size <= current.noise) return null;
  return loopVoltage.size > voltage.noise ? loopVoltage.over(loopCurrent) : new Complex(0);
}
