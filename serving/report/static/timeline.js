"use strict";
// One time axis of the page: its plots, its controls and its readings.

const MIN_SAMPLES_IN_VIEW = 12;
const MAX_OVERLAID = 3; // more dashes could not be told apart
const FIRST_STATUS_CHANNELS = 8; // of each track, until all are asked for
const MAX_STATUS_LANES = 40; // in one panel, so that it fits on a sheet of paper
const RESIDUAL_LEAST_SPAN = 0.04; // of the phases' peak, or a quiet residual would fill its plot with noise
// Of the area that the lines are drawn in, in pixels.
const PLOT_HEIGHTS = {
  overlaid: { phases: 230, residual: 95 },
  apart: { phases: 170, residual: 70 },
  paper: { phases: 100, residual: 52 },
};

class Timeline {
  /** `keyChannels` are the [terminal, channel] pairs that the sequence of events names. */
  constructor(host, data, keyChannels) {
    Object.assign(this, { host, data, keyChannels, panels: [], hidden: new Set() });
    this.tracks = data.tracks.map((track, number) => new Track(track, number));
    const segments = this.tracks.flatMap((track) => track.segments);
    const sample_s = 1 / Math.max(...segments.map(({ rate_hz }) => rate_hz));
    this.cycle_s = data.as_waves ? null : 1 / segments[0].frequency_hz;
    this.view = new View(Math.min(...segments.map((s) => s.zero_s)), Math.max(...segments.map((s) => s.stop_s)), {
      ...(data.as_waves ? { unit: "µs", perX: 1e6 } : { unit: "ms", perX: 1e3 }),
      narrowest: MIN_SAMPLES_IN_VIEW * sample_s,
      cursors: [0, 0],
      steps: [sample_s, this.cycle_s ?? 10 * sample_s],
    });
    // Ends of unknown scale have no axis in common.
    this.canOverlay = this.tracks.length > 1 && this.tracks.length <= MAX_OVERLAID
      && segments.every(({ quantities }) => Object.values(quantities).every(({ unit }) => unit));
    this.isOverlaid = this.canOverlay && !data.as_waves;
    this.addOverview();
    this.addReadings();
    this.addCursorControls();
    this.addViewControls();
    this.addStatusChoice();
    this.focus(data.focuses[data.opening]);
    this.layOut();
  }

  part(selector) {
    return this.host.querySelector(selector);
  }

  onClick(selector, act) {
    this.host.querySelectorAll(selector).forEach((button) => button.addEventListener("click", () => act(button.dataset)));
  }

  focus({ view_s, cursors_s }) {
    this.view.show(...view_s);
    cursors_s.forEach((time_s, cursor) => this.view.place(cursor, time_s));
  }

  addOverview() {
    const lanes = this.tracks.map((track) => {
      const quantity = track.peak("current") ? "current" : "voltage";
      const rows = track.rowNames(quantity);
      return { ...track, series: track.series(quantity, rows.length > 1 ? PHASES : rows) };
    });
    new Overview(this.part(".overview"), this.view, { lanes });
  }

  addReadings() {
    this.readings = this.tracks.map((track) => new Readings(track, this.view));
    this.endTabs = this.tracks.map(({ name }, index) => {
      const tab = html("button", { type: "button", role: "tab" }, name);
      tab.addEventListener("click", () => this.showReadings(index));
      return tab;
    });
    const blocks = (name) => this.readings.flatMap((readings) => readings[name] ?? []);
    if (this.tracks.length > 1) this.part(".readings").append(html("div", { role: "tablist", "aria-label": "Ends" }, this.endTabs));
    this.part(".readings").append(...blocks("values"), ...blocks("impedance"));
    this.part(".spectra").append(...blocks("harmonics"));
    this.view.listeners.cursors.add(() => this.readings.forEach((readings) => readings.update()));
    this.showReadings(0);
  }

  showReadings(chosen) {
    this.endTabs.forEach((tab, index) => tab.setAttribute("aria-selected", index === chosen));
    this.readings.forEach(({ values, impedance }, index) => {
      [values, impedance].forEach((block) => block?.classList.toggle("behind", index !== chosen));
    });
  }

  addCursorControls() {
    const { view } = this;
    const inputs = [...this.host.querySelectorAll(".cursors input")];
    inputs.forEach((input, cursor) => input.addEventListener("change", () => {
      view.follow(cursor, Number.isFinite(input.valueAsNumber) ? input.valueAsNumber / view.perX : undefined);
    }));
    this.onClick("[data-cursor]", ({ cursor }) => view.follow(Number(cursor)));
    view.listeners.cursors.add(() => {
      inputs.forEach((input, cursor) => (input.value = (view.cursors[cursor] * view.perX).toFixed(2)));
      this.host.querySelectorAll("[data-cursor]").forEach((button, cursor) => (button.ariaPressed = cursor === view.chosen));
      this.part(".difference").textContent = this.difference(view.cursors[1] - view.cursors[0]);
    });
  }

  difference(time_s) {
    const { km_per_s } = this.data;
    const time = `2 − 1 = ${fixed(time_s * this.view.perX, 2)} ${this.view.unit}`;
    if (this.cycle_s) return `${time}, ${fixed(time_s / this.cycle_s, 2)} cycles`;
    if (!km_per_s) return time;
    return `${time}, the round trip of ${fixed(Math.abs(time_s * km_per_s) / 2, 2)} km at ${fixed(km_per_s / 1000, 1)} m/µs`;
  }

  addViewControls() {
    const { view } = this;
    const actions = {
      in: () => view.zoom(0.5),
      out: () => view.zoom(2),
      earlier: () => view.pan(-0.4 * view.width),
      later: () => view.pan(0.4 * view.width),
      all: () => view.reset(),
    };
    this.onClick("[data-view]", (button) => actions[button.view]());
    this.onClick("[data-focus]", (button) => this.focus(this.data.focuses[button.focus]));

    const toggle = (style, text, isOn, change) => {
      const button = html("button", { type: "button", class: style, "aria-pressed": isOn }, text);
      button.addEventListener("click", () => {
        button.ariaPressed = button.ariaPressed !== "true";
        change(button.ariaPressed === "true");
        this.layOut();
      });
      return button;
    };
    const key = (style, text, what) => toggle(`key ${style}`, text, true, (isOn) => this.hidden[isOn ? "delete" : "add"](what));
    const rows = new Set(this.tracks.flatMap((track) => Object.keys(QUANTITIES).flatMap((name) => track.rowNames(name))));
    rows.delete("DC");
    filled(this.part(".switches"), {}, [
      [...rows].sort().map((row) => key(`phase-${row.toLowerCase()}`, row === RESIDUAL ? "Residual" : `Phase ${row}`, row)),
      this.tracks.length > 1 && this.tracks.map((track) => key(`end ${track.dash}`, track.name, track)),
      this.canOverlay && toggle("overlay push", "Overlay the ends", this.isOverlaid, (isOn) => (this.isOverlaid = isOn)),
    ]);
  }

  addStatusChoice() {
    this.channels = new Map(this.tracks.map((track) => [track, this.rankedChannels(track)]));
    const counts = [...this.channels.values()].map((channels) => channels.length);
    this.statusSearch = this.part(".status-choice input");
    this.statusAll = this.part(".status-choice button");
    this.part(".status-choice").hidden = Math.max(...counts) <= FIRST_STATUS_CHANNELS;
    this.statusAll.textContent = `Show all ${counts.reduce((sum, count) => sum + count)} that change`;
    this.statusSearch.addEventListener("input", () => this.layOut());
    this.statusAll.addEventListener("click", () => {
      this.statusAll.ariaPressed = this.statusAll.ariaPressed !== "true";
      this.layOut();
    });
  }

  /** First those of the sequence of events, then those that change soonest after the event. */
  rankedChannels(track) {
    const event_s = this.data.focuses[this.data.opening].view_s[0];
    const channels = new Map();
    for (const part of track.status) {
      const isKey = this.keyChannels.some(([terminal, name]) => terminal === track.terminal && name === part.name);
      const channel = channels.get(part.name) ?? { name: part.name, isKey, parts: [], changed_s: Number.MAX_VALUE };
      channel.parts.push(part);
      channel.changed_s = Math.min(channel.changed_s, part.changes_s.find((time_s) => time_s >= event_s) ?? Infinity);
      channels.set(part.name, channel);
    }
    return [...channels.values()].sort((a, b) => b.isKey - a.isKey || a.changed_s - b.changed_s);
  }

  /** Makes the panels anew. Paper gets every end, each in plots of its own. */
  layOut() {
    this.panels.forEach((panel) => panel.remove());
    this.panels = [];
    const tracks = this.tracks.filter((track) => paper.inUse || !this.hidden.has(track));
    const isOverlaid = this.isOverlaid && !paper.inUse;
    this.host.classList.toggle("overlaid", isOverlaid);
    const heights = PLOT_HEIGHTS[paper.inUse ? "paper" : isOverlaid || tracks.length === 1 ? "overlaid" : "apart"];
    const groups = isOverlaid ? [tracks] : tracks.map((track) => [track]);
    for (const group of groups.filter(({ length }) => length)) {
      for (const kind of ["phases", "residual"]) {
        for (const quantity of Object.keys(QUANTITIES)) this.addPlot(group, quantity, kind, heights[kind]);
      }
    }
    tracks.forEach((track) => this.addStatus(track));
    this.view.changed("range");
    this.view.flush();
  }

  addPanel(Kind, name, options) {
    const host = this.part(".plots").appendChild(html("figure", { class: "plot", role: "img", "aria-label": name }));
    this.panels.push(new Kind(host, this.view, options));
  }

  addPlot(tracks, quantity, kind, height) {
    const isResidual = kind === "residual";
    const isWanted = (row) => (row === RESIDUAL) === isResidual && (paper.inUse || !this.hidden.has(row));
    const isOverlaid = this.host.classList.contains("overlaid");
    const series = tracks.flatMap((track) => track.series(quantity, track.rowNames(quantity).filter(isWanted), isOverlaid ? track.dash : ""));
    if (!series.length) return;
    const lead = tracks.find(({ marks }) => marks.length) ?? tracks[0];
    const what = isResidual ? signalName(quantity, RESIDUAL) : QUANTITIES[quantity].name;
    const name = isOverlaid || this.tracks.length === 1 ? what : `${lead.name}: ${what}`;
    this.addPanel(Plot, name, {
      name,
      series,
      height,
      unit: tracks.find((track) => track.rowNames(quantity).length).unit(quantity),
      leastSpan: isResidual ? RESIDUAL_LEAST_SPAN * Math.max(...series.map(({ peak }) => peak)) : 0,
      lead,
      marks: lead.marks.map((mark) => ({ ...mark, label: tracks.length > 1 ? `${mark.label}, at ${lead.name}` : mark.label })),
      labelled: !this.panels.some((panel) => panel.lead === lead),
      shaded: this.cycle_s && ((time_s) => readSpan(lead.segments[0], time_s)),
    });
  }

  addStatus(track) {
    const sought = this.statusSearch.value.trim().toLowerCase();
    const all = this.channels.get(track);
    const found = all.filter(({ name }) => name.toLowerCase().includes(sought));
    const most = sought || this.statusAll.ariaPressed === "true" ? Infinity : FIRST_STATUS_CHANNELS;
    const shown = found.filter(({ isKey }, index) => isKey || index < most).sort((a, b) => a.changed_s - b.changed_s);
    const title = `${track.name}: status channels that change${shown.length < all.length ? `, ${shown.length} of ${all.length}` : ""}`;
    for (let first = 0; first < shown.length; first += MAX_STATUS_LANES) {
      this.addPanel(StatusLanes, title, { title, marks: track.marks, channels: shown.slice(first, first + MAX_STATUS_LANES) });
    }
  }
}
