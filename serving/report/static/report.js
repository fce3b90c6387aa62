"use strict";
// Fills the report's plots from the data that the page carries.

(() => {
  const numbers = (values, map = (v) => v) =>
    Float64Array.from(values, (v) => (v === null ? NaN : map(v)));

  /** A timeline is built when it is first shown, or printed. */
  function plotWaveforms({ timelines, key_channels }) {
    const tabs = [...document.querySelectorAll("#waveforms > [role=tablist] [role=tab]")];
    const hosts = [...document.querySelectorAll("#waveforms .timeline")];
    const built = [];
    const build = (index) =>
      (built[index] ??= new Timeline(hosts[index], timelines[index], key_channels));
    const select = (chosen) => {
      tabs.forEach((tab, index) => tab.setAttribute("aria-selected", index === chosen));
      hosts.forEach((host, index) => host.classList.toggle("behind", index !== chosen));
      build(chosen);
    };
    tabs.forEach((tab, index) => tab.addEventListener("click", () => select(index)));
    paper.listeners.push(() => hosts.forEach((_, index) => build(index).layOut()));
    if (hosts.length) select(0);
  }

  function addPlot(host, view, options) {
    const plot = new Plot(host, view, options);
    paper.listeners.push(() => plot.draw());
    plot.draw();
  }

  function plotLocators(host, { traces, steady_s, range_km, interval_km }) {
    const series = traces.map((trace) => ({
      ...trace,
      x: numbers(trace.time_s),
      y: numbers(trace.distance_km),
    }));
    const [low, high] = [
      Math.min(...series.map(({ x }) => x[0])),
      Math.max(...series.map(({ x }) => x.at(-1))),
    ];
    const marks = steady_s
      ? [{ kind: "steady", label: "Steady interval", start_s: steady_s[0], end_s: steady_s[1] }]
      : [];
    const room = 0.03 * (high - low);
    const view = new View(low - room, high + room, { unit: "ms", perX: 1000 });
    addPlot(host, view, {
      series,
      name: "Distance, km",
      marks,
      across: interval_km,
      yRange: range_km,
      height: 250,
      paperWidth: 330,
    });
  }

  function plotCut(host, { distance_km, objective, cut_km }) {
    const x = numbers(distance_km);
    const series = objective.map((row, phase) => ({
      name: PHASES[phase],
      style: `phase-${PHASES[phase].toLowerCase()}`,
      x,
      y: numbers(row, (value) => (value > 0 ? Math.log10(value) : NaN)),
    }));
    const marks = cut_km === null ? [] : [{ kind: "cut", label: "Cut", start_s: cut_km }];
    addPlot(host, new View(x[0], x.at(-1), { unit: "km" }), {
      series,
      name: "Objective",
      marks,
      log: true,
      height: 200,
    });
  }

  /** Names the incident at the foot of each printed page, as a CSS string. */
  function setRunningTitle() {
    const title = document.querySelector("#signature p").textContent;
    const escaped = title.replace(
      /[^\w ]/gu,
      (letter) => `\\${letter.codePointAt(0).toString(16)} `,
    );
    document.documentElement.style.setProperty("--running-title", `"${escaped}"`);
  }

  setRunningTitle();
  const source = document.getElementById("figures");
  if (!source) return;
  const figures = JSON.parse(source.textContent);
  plotWaveforms(figures);
  document
    .querySelectorAll("#locators .plot")
    .forEach((host) => plotLocators(host, figures.locators));
  document.querySelectorAll("#cut .plot").forEach((host) => plotCut(host, figures.cut));
})();
