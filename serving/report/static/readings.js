"use strict";
// What one track measures at the two cursors, as tables and diagrams.

const SEQUENCES = ["1", "2", "0"];
const LOCUS_POINTS = 160; // along one fault, at most
const LEAST_FUNDAMENTAL = 5; // times the noise; harmonics as a share of less would be noise too

function signalName(quantity, row) {
  const { symbol } = QUANTITIES[quantity];
  return row === RESIDUAL ? `3${symbol}0` : row === "DC" ? symbol : symbol + row;
}

function angleText(phasor) {
  return phasor?.size ? `${fixed(phasor.degrees, 1)}°` : "";
}

function remark(text) {
  return html("p", { class: "muted small" }, text);
}

/** Three blocks, which `update` fills: `values`, `harmonics` and, with a fault, `impedance`. */
class Readings {
  /** `marks` are those of every end, since a far breaker changes what this end measures too. */
  constructor(track, view, marks) {
    Object.assign(this, { track, view, marks, loop: track.impedance?.loop, loci: new Map() });
    this.hasPhasors = track.segments[0].frequency_hz > 0;
    this.quantities = Object.keys(QUANTITIES).filter((quantity) => track.rowNames(quantity).length);
    const block = (name) =>
      html("div", { class: `reading ${name}`, "data-terminal": track.terminal });
    this.values = block("values");
    this.harmonics = this.hasPhasors ? block("harmonics") : null;
    this.impedance = track.impedance && block("impedance");
    if (this.impedance) this.addLoopChoice();
  }

  addLoopChoice() {
    const choice = html(
      "select",
      { "aria-label": "Loop" },
      LOOPS.map((loop) => html("option", {}, loop)),
    );
    choice.value = this.loop;
    choice.addEventListener("change", () => {
      this.loop = choice.value;
      this.update();
    });
    this.plane = html("div");
    this.impedance.append(html("h4", {}, `${this.track.name}: loop `, choice), this.plane);
  }

  update() {
    const { track, view } = this;
    this.cycles = view.cursors.map((time_s) => (this.hasPhasors ? readCycle(track, time_s) : {}));
    const samples = html("h4", {}, `${track.name}: samples and true RMS`);
    const phasors = this.hasPhasors
      ? [this.diagrams(), this.phasorTable(), ...this.remarks(), samples]
      : [];
    this.values.replaceChildren(
      html("h4", {}, `${track.name}: at the cursors`),
      ...phasors,
      this.sampleTable(),
    );
    this.harmonics?.replaceChildren(
      html("h4", {}, `${track.name}: harmonics at cursor ${view.chosen + 1}`),
      ...this.harmonicTable(),
    );
    this.plane?.replaceChildren(...this.impedancePlot());
  }

  /** A row's name with its unit, and a function that writes its values. The unit never changes. */
  rowFormat(quantity, row) {
    const peak = this.track.peak(quantity);
    const unit = this.track.unit(quantity);
    const { name, factor } = scaledUnit(unit, peak);
    const style = SEQUENCES.includes(row) ? "" : `phase-${row.toLowerCase()}`;
    const label = html(
      "span",
      { class: `key ${style}` },
      signalName(quantity, row) + (unit ? `, ${name}` : ""),
    );
    const decimals = Math.min(decimalsFor(peak / factor / 2, 4), factor > 1 ? 3 : 9);
    return [label, (value) => fixed(value / factor, decimals)];
  }

  /** A phasor with its angle counted from the cycle's reference; null if it has no angle. */
  turned(cycle, quantity, row) {
    const phasor = cycle[quantity]?.phasors[row];
    const reference = phasor && angleReference(cycle);
    return reference && phasor.size > cycle[quantity].noise ? phasor.over(reference.turn) : null;
  }

  diagrams() {
    const order = [1 - this.view.chosen, this.view.chosen];
    return html(
      "div",
      { class: "dials" },
      this.quantities.map((quantity) => {
        const arrows = order.flatMap((cursor) =>
          [RESIDUAL, ...PHASES].map((row) => ({
            row,
            phasor: this.turned(this.cycles[cursor], quantity, row),
            isFaint: cursor !== this.view.chosen,
          })),
        );
        return phasorDiagram(
          quantity,
          this.track.unit(quantity),
          arrows.filter(({ phasor }) => phasor),
        );
      }),
    );
  }

  phasorTable() {
    const rows = this.quantities.flatMap((quantity) =>
      [...PHASES, RESIDUAL, ...SEQUENCES].map((row) => {
        const [label, write] = this.rowFormat(quantity, row);
        return [
          label,
          ...this.cycles.flatMap((cycle) => [
            write(cycle[quantity]?.phasors[row]?.size),
            angleText(this.turned(cycle, quantity, row)),
          ]),
        ];
      }),
    );
    return numberTable(["Phasor", "At 1", "Angle", "At 2", "Angle"], rows);
  }

  /** How the phasors were found, and why a cursor has none or only passing ones. */
  remarks() {
    const { track, view } = this;
    const references = this.cycles.map((cycle) => angleReference(cycle)?.name);
    const from = [...new Set(references.filter((name) => name))].join(" at 1, and at 2 from ");
    const hertz = fixed(
      (track.segmentAt(view.cursors[view.chosen]) ?? track.segments[0]).frequency_hz,
      2,
    );
    const basis = `RMS at ${hertz} Hz, without the DC offset.${from && ` Angles are from ${from}.`}`;
    const changes_s = this.marks.flatMap(({ start_s, end_s, steady_until_s, open_ended }) =>
      open_ended ? [start_s] : [start_s, end_s, steady_until_s],
    );
    const cautions = this.cycles.flatMap(({ problem, segment }, cursor) => {
      if (problem) return `No phasors at cursor ${cursor + 1}: ${problem}.`;
      const [start_s, end_s] = readSpan(segment, view.cursors[cursor]);
      const isPassing = changes_s.some(
        (time_s) => time_s !== null && start_s + 1e-6 < time_s && time_s < end_s - 1e-6,
      );
      return isPassing || !hasSteadyVoltage(this.cycles[cursor])
        ? `The cycle before cursor ${cursor + 1} holds a change, so its phasors are not steady.`
        : [];
    });
    if (track.marks.some(({ saturated }) => saturated)) {
      cautions.push("A CT saturated in the fault, so its current reads too low.");
    }
    return [
      remark(`${basis} The dashed phasors are cursor ${2 - view.chosen}'s.`),
      ...cautions.map((text) => html("p", { class: "caution small" }, text)),
    ];
  }

  sampleTable() {
    const { track, view } = this;
    const rows = this.quantities.flatMap((quantity) =>
      track.rowNames(quantity).map((row) => {
        const [label, write] = this.rowFormat(quantity, row);
        const [one, two] = view.cursors.map((time_s) =>
          track.segmentAt(time_s)?.valueAt(quantity, row, time_s),
        );
        const rms = this.hasPhasors
          ? this.cycles.map((cycle) => cycle[quantity]?.rows[row].rms)
          : [];
        return [label, ...[one, two, two - one, ...rms].map(write)];
      }),
    );
    return numberTable(
      ["Sample", "At 1", "At 2", "2 − 1", ...(this.hasPhasors ? ["RMS 1", "RMS 2"] : [])],
      rows,
    );
  }

  harmonicTable() {
    const cycle = this.cycles[this.view.chosen];
    if (cycle.problem) return [remark(`None: ${cycle.problem}.`)];
    if (cycle.segment.filtered)
      return [remark("None: the relay's filter left only the fundamental.")];
    if (cycle.highestHarmonic < 2)
      return [remark("None: the sample rate holds only the fundamental.")];
    const orders = Array.from({ length: cycle.highestHarmonic - 1 }, (_, n) => n + 2);
    const rows = this.quantities.flatMap((quantity) => {
      const names = this.track.rowNames(quantity);
      return (names.includes("A") ? PHASES : names).map((row) => {
        const { harmonics, mean } = cycle[quantity].rows[row];
        const whole =
          harmonics[0].size > LEAST_FUNDAMENTAL * cycle[quantity].noise ? harmonics[0].size : NaN;
        const sizes = orders.map((order) => harmonics[order - 1].size);
        const shares = [mean, ...sizes, Math.hypot(...sizes)].map((size) =>
          fixed((100 * size) / whole, 1),
        );
        return [signalName(quantity, row), ...shares];
      });
    });
    const head = ["%", "DC", ...orders.map(String), "THD"];
    const limit =
      cycle.highestHarmonic < HIGHEST_HARMONIC ? " The sample rate holds no higher ones." : "";
    return [
      numberTable(head, rows),
      remark(`Of the fundamental's RMS. THD is of the orders shown.${limit}`),
    ];
  }

  /** The loop's impedance along the fault that is nearest to the chosen cursor. */
  locus() {
    const { track, view, loop } = this;
    const away = ({ start_s, end_s }) =>
      Math.abs(clamp(view.cursors[view.chosen], start_s, end_s) - view.cursors[view.chosen]);
    const [fault] = track.marks
      .filter(({ kind }) => kind === "fault")
      .sort((a, b) => away(a) - away(b));
    if (!fault) return [];
    const key = `${loop} ${fault.start_s}`;
    if (!this.loci.has(key)) {
      const segment = track.segmentAt(fault.start_s);
      const step_s = Math.max((fault.end_s - fault.start_s) / LOCUS_POINTS, 1 / segment.rate_hz);
      const points = [];
      for (let time_s = fault.start_s; time_s <= fault.end_s; time_s += step_s) {
        const isSteady =
          readSpan(segment, time_s)[0] >= fault.start_s && time_s <= fault.steady_until_s;
        points.push({
          ohm: loopImpedance(readCycle(track, time_s), loop, track.impedance.k0),
          isSteady,
        });
      }
      this.loci.set(key, points);
    }
    return this.loci.get(key);
  }

  impedancePlot() {
    const { track, loop } = this;
    const problem = loopProblem(track, loop);
    if (problem) return [remark(`No R-X plot: ${problem}.`)];
    const { k0, source, branches } = track.impedance;
    const ohms = this.cycles.map((cycle) => loopImpedance(cycle, loop, k0));
    const rows = ohms.map((ohm, cursor) => {
      const parts = [ohm?.re, ohm?.im, ohm?.size].map((value) =>
        fixed(value, Math.min(decimalsFor(ohm?.size, 4), 3)),
      );
      return [`At ${cursor + 1}`, ...parts, angleText(ohm)];
    });
    const factor = loop.endsWith("G") && new Complex(...k0);
    const line = source ? `The line is from ${source}` : "No line file, so the line is not drawn";
    const infeed =
      branches.length > 1 ? " Beyond a tap, its infeed makes a fault look further away." : "";
    const withK0 = factor ? `; K0 = ${fixed(factor.size, 3)} ∠${angleText(factor)}` : "";
    const locus = "Dots are the steady fault, and the thin line is the rest of it.";
    return [
      impedanceDiagram(track.impedance, this.locus(), ohms),
      numberTable(["Ω", "R", "X", "|Z|", "Angle"], rows),
      remark(`${locus} ${line}${withK0}.${infeed}`),
    ];
  }
}
