"use strict";
// Fills the report's plots from the data that the page carries.

(() => {
  const source = document.getElementById("figures");
  if (!source) return;
  const figures = JSON.parse(source.textContent);
  const numbers = (values, map = (v) => v) => Float64Array.from(values, (v) => (v === null ? NaN : map(v)));
  const PHASE_COLOURS = ["phase-a", "phase-b", "phase-c"];
  const MIN_SAMPLES_IN_VIEW = 12;

  /** Undoes `pack_signals`: times in ms from the record's start, and a row for each phase. */
  function unpack(segment, { pieces, scale, int16, unit }) {
    const x = [];
    for (const [first, step, points] of pieces) {
      for (let i = 0; i < points; i++) {
        x.push(1000 * (segment.offset_s + (first + i * step) / segment.rate_hz));
      }
    }
    const bytes = new DataView(Uint8Array.from(atob(int16), (c) => c.charCodeAt(0)).buffer);
    const kilo = unit && scale * 32767 >= 2000;
    const series = segment.phases.map((name, row) => ({
      name,
      colour: PHASE_COLOURS[segment.phases.length === 1 ? 2 : row],
      x,
      y: x.map((_, i) => (bytes.getInt16(2 * (row * x.length + i), true) * scale) / (kilo ? 1000 : 1)),
    }));
    return { series, prefix: kilo ? "k" : "" };
  }

  function plotSegment(panel, segment) {
    const ms = (time) => (time === null ? null : 1000 * (segment.offset_s + time));
    const sample = 1000 / segment.rate_hz;
    const view = new View(ms(0), ms(0) + (segment.samples - 1) * sample, MIN_SAMPLES_IN_VIEW * sample);
    const marks = segment.marks.map((mark) => ({ ...mark, start: ms(mark.start_s), end: ms(mark.end_s) }));
    const plots = [...panel.querySelectorAll(".plot")].map((host, index) => {
      const quantity = segment.quantities[index];
      const { series, prefix } = unpack(segment, quantity);
      const title = `${quantity.name}, ${quantity.unit ? prefix + quantity.unit : "as recorded"}`;
      const shown = index ? marks.map((mark) => ({ ...mark, label: null })) : marks;
      return new Plot(host, view, { series, title, xUnit: "ms", marks: shown });
    });
    panel.querySelectorAll("[data-phase]").forEach((button) => {
      button.addEventListener("click", () => {
        const hidden = button.ariaPressed === "true";
        button.ariaPressed = String(!hidden);
        plots.forEach((plot) => (plot.series[button.dataset.phase].hidden = hidden));
        view.changed();
      });
    });
    panel.querySelectorAll("[data-mark]").forEach((button) => {
      const { start, end } = marks[button.dataset.mark];
      const length = end === null ? Math.min(40, 1500 * sample) : end - start;
      button.addEventListener("click", () => view.show(start - 0.3 * length, start + 1.3 * length));
    });
    const actions = {
      in: () => view.zoom(0.5),
      out: () => view.zoom(2),
      earlier: () => view.pan(-0.4),
      later: () => view.pan(0.4),
      all: () => view.reset(),
    };
    panel.querySelectorAll("[data-view]").forEach((button) => {
      button.addEventListener("click", actions[button.dataset.view]);
    });
  }

  function plotWaveforms() {
    const tabs = [...document.querySelectorAll("#waveforms [role=tab]")];
    const panels = [...document.querySelectorAll("#waveforms .segment")];
    const select = (chosen) => {
      tabs.forEach((tab, index) => tab.setAttribute("aria-selected", index === chosen));
      panels.forEach((panel, index) => (panel.hidden = index !== chosen));
      const panel = panels[chosen];
      if (panel && !panel.querySelector("canvas")) plotSegment(panel, figures.waveforms[chosen]);
    };
    tabs.forEach((tab, index) => tab.addEventListener("click", () => select(index)));
    select(0);
  }

  function plotLocators(host) {
    const { traces, steady_s, range_km, interval_km } = figures.locators;
    const series = traces.map((trace) => ({
      ...trace,
      x: numbers(trace.time_s, (time) => 1000 * time),
      y: numbers(trace.distance_km),
    }));
    const [low, high] = [Math.min(...series.map(({ x }) => x[0])), Math.max(...series.map(({ x }) => x.at(-1)))];
    const marks = steady_s ? [{ kind: "steady", label: "Steady interval", start: 1000 * steady_s[0], end: 1000 * steady_s[1] }] : [];
    const room = 0.03 * (high - low);
    const options = { series, title: "Distance, km", xUnit: "ms", marks, band: interval_km, yRange: range_km };
    new Plot(host, new View(low - room, high + room), options);
  }

  function plotCut(host) {
    const { distance_km, objective, cut_km } = figures.cut;
    const x = numbers(distance_km);
    const series = objective.map((row, phase) => ({
      name: "ABC"[phase],
      colour: PHASE_COLOURS[phase],
      x,
      y: numbers(row, (value) => (value > 0 ? Math.log10(value) : NaN)),
    }));
    const marks = cut_km === null ? [] : [{ kind: "fault", label: "Cut", start: cut_km }];
    new Plot(host, new View(x[0], x.at(-1)), { series, title: "Objective", xUnit: "km", marks, log: true });
  }

  plotWaveforms();
  document.querySelectorAll("#locators .plot").forEach(plotLocators);
  document.querySelectorAll("#cut .plot").forEach(plotCut);
})();
