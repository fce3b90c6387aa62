"use strict";
// One time axis of the page: its plots, its controls and its readings.

const MIN_SAMPLES_IN_VIEW = 12;
const MAX_OVERLAID = 3; // more dashes could not be told apart
const MAX_FAULTS_ON_PAPER = 4; // besides the one in view; an arcing cable may strike dozens of times
const PHASES_OR_POLE = [...PHASES, "DC"];
const TIME_UNITS = { power: { unit: "ms", perX: 1e3 }, waves: { unit: "µs", perX: 1e6 } };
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
    Object.assign(this, { host, data, panels: [], hidden: new Set() });
    this.tracks = data.tracks.map((track, number) => new Track(track, number));
    const segments = this.tracks.flatMap((track) => track.segments);
    const sample_s = 1 / Math.max(...segments.map(({ rate_hz }) => rate_hz));
    this.cycle_s = data.as_waves ? null : 1 / segments[0].frequency_hz;
    this.view = new View(
      Math.min(...segments.map((s) => s.zero_s)),
      Math.max(...segments.map((s) => s.stop_s)),
      {
        ...TIME_UNITS[data.as_waves ? "waves" : "power"],
        narrowest: MIN_SAMPLES_IN_VIEW * sample_s,
        cursors: [0, 0],
        steps: [sample_s, this.cycle_s ?? 10 * sample_s],
      },
    );
    // Ends of unknown scale have no axis in common.
    this.canOverlay =
      this.tracks.length > 1 &&
      this.tracks.length <= MAX_OVERLAID &&
      segments.every(({ quantities }) => Object.values(quantities).every(({ unit }) => unit));
    this.isOverlaid = this.canOverlay && !data.as_waves;
    this.addOverview();
    this.addReadings();
    this.addCursorControls();
    this.addViewControls();
    this.focus(data.focuses[data.opening]);
    this.view.flush();
    this.status = new StatusChoice(
      this.part(".status-choice"),
      this.tracks,
      keyChannels,
      this.view.range[0],
      () => this.layOut(),
    );
    this.layOut();
  }

  part(selector) {
    return this.host.querySelector(selector);
  }

  onClick(selector, act) {
    this.host
      .querySelectorAll(selector)
      .forEach((button) => button.addEventListener("click", () => act(button.dataset)));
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
    this.overview = new Overview(this.part(".overview"), this.view, { lanes });
  }

  addReadings() {
    const marks = this.tracks.flatMap((track) => track.marks);
    this.readings = this.tracks.map((track) => new Readings(track, this.view, marks));
    this.endTabs = this.tracks.map(({ name }, index) => {
      const tab = html("button", { type: "button", role: "tab" }, name);
      tab.addEventListener("click", () => this.showReadings(index));
      return tab;
    });
    const blocks = (name) => this.readings.flatMap((readings) => readings[name] ?? []);
    if (this.tracks.length > 1)
      this.part(".readings").append(
        html("div", { role: "tablist", "aria-label": "Ends" }, this.endTabs),
      );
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
    inputs.forEach((input, cursor) =>
      input.addEventListener("change", () => {
        view.follow(
          cursor,
          Number.isFinite(input.valueAsNumber) ? input.valueAsNumber / view.perX : undefined,
        );
      }),
    );
    this.onClick("[data-cursor]", ({ cursor }) => view.follow(Number(cursor)));
    view.listeners.cursors.add(() => {
      inputs.forEach(
        (input, cursor) => (input.value = (view.cursors[cursor] * view.perX).toFixed(2)),
      );
      this.host
        .querySelectorAll("[data-cursor]")
        .forEach((button, cursor) => (button.ariaPressed = cursor === view.chosen));
      this.part(".difference").textContent = this.difference(view.cursors[1] - view.cursors[0]);
    });
  }

  difference(time_s) {
    const { km_per_s } = this.data;
    const time = `2 − 1 = ${fixed(time_s * this.view.perX, 2)} ${this.view.unit}`;
    if (this.cycle_s) return `${time}, ${fixed(time_s / this.cycle_s, 2)} cycles`;
    if (!km_per_s) return time;
    const distance_km = Math.abs(time_s * km_per_s) / 2;
    return `${time}, the round trip of ${fixed(distance_km, 2)} km at ${fixed(km_per_s / 1000, 1)} m/µs`;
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
    const key = (style, text, what) =>
      toggle(`key ${style}`, text, true, (isOn) => this.hidden[isOn ? "delete" : "add"](what));
    const rows = new Set(
      this.tracks.flatMap((track) =>
        Object.keys(QUANTITIES).flatMap((name) => track.rowNames(name)),
      ),
    );
    rows.delete("DC");
    filled(this.part(".switches"), {}, [
      [...rows]
        .sort()
        .map((row) =>
          key(`phase-${row.toLowerCase()}`, row === RESIDUAL ? "Residual" : `Phase ${row}`, row),
        ),
      this.tracks.length > 1 &&
        this.tracks.map((track) => key(`recorder ${track.dash}`, track.name, track)),
      this.canOverlay &&
        toggle("overlay", "Overlay the ends", this.isOverlaid, (isOn) => (this.isOverlaid = isOn)),
    ]);
  }

  /** Makes the panels anew. Paper gets every end in plots of its own, and the later faults too. */
  layOut() {
    this.panels.forEach((panel) => panel.remove());
    this.panels = [];
    const tracks = this.tracks.filter((track) => paper.inUse || !this.hidden.has(track));
    const isOverlaid = this.isOverlaid && !paper.inUse;
    this.host.classList.toggle("overlaid", isOverlaid);
    const onScreen = isOverlaid || tracks.length === 1 ? "overlaid" : "apart";
    const heights = PLOT_HEIGHTS[paper.inUse ? (this.data.as_waves ? "apart" : "paper") : onScreen];
    const groups = isOverlaid ? [tracks] : tracks.map((track) => [track]);
    for (const group of groups.filter(({ length }) => length)) {
      this.addPlots(this.view, group, PHASES_OR_POLE, heights.phases);
      this.addPlots(this.view, group, [RESIDUAL], heights.residual);
    }
    for (const options of tracks.flatMap((track) => this.status.panels(track))) {
      this.addPanel(StatusLanes, this.view, "status", { ...options, name: options.title });
    }
    for (const { at_s, view_s } of paper.inUse ? this.faultsOutOfView() : []) {
      const view = new View(...view_s, TIME_UNITS.power);
      for (const track of tracks.filter((each) => each.segmentAt(at_s))) {
        this.addPlots(view, [track], PHASES_OR_POLE, heights.phases);
      }
    }
    [this.overview, ...this.panels].forEach((panel) => panel.draw());
  }

  faultsOutOfView() {
    return this.data.focuses
      .filter(({ kind, at_s }) => kind === "fault" && !this.view.holds(at_s))
      .slice(0, MAX_FAULTS_ON_PAPER);
  }

  addPanel(Kind, view, style, options) {
    const host = html("figure", {
      class: `plot ${style}`,
      role: "img",
      "aria-label": options.name,
    });
    this.part(".plots").append(host);
    this.panels.push(new Kind(host, view, options));
  }

  /** A plot of the currents and one of the voltages, where the tracks have any of these rows. */
  addPlots(view, tracks, rows, height) {
    const isResidual = rows.includes(RESIDUAL);
    const isWanted = (row) => rows.includes(row) && (paper.inUse || !this.hidden.has(row));
    const isOverlaid = this.host.classList.contains("overlaid");
    const lead = tracks.find(({ marks }) => marks.length) ?? tracks[0];
    const marks = lead.marks.map((mark) =>
      tracks.length > 1 && mark.kind === "fault"
        ? { ...mark, label: `${mark.label}, as ${lead.name} saw it` }
        : mark,
    );
    for (const quantity of Object.keys(QUANTITIES)) {
      const series = tracks.flatMap((track) =>
        track.series(
          quantity,
          track.rowNames(quantity).filter(isWanted),
          isOverlaid ? track.dash : "",
        ),
      );
      if (!series.length) continue;
      const what = isResidual ? signalName(quantity, RESIDUAL) : QUANTITIES[quantity].name;
      const name = isOverlaid || this.tracks.length === 1 ? what : `${lead.name}: ${what}`;
      this.addPanel(Plot, view, quantity, {
        name,
        series,
        height,
        marks,
        lead,
        labelled: !this.panels.some((panel) => panel.lead === lead && panel.view === view),
        unit: tracks.find((track) => track.rowNames(quantity).length).unit(quantity),
        leastSpan: isResidual
          ? RESIDUAL_LEAST_SPAN * Math.max(...series.map(({ peak }) => peak))
          : 0,
        shaded: this.cycle_s && ((time_s) => readSpan(lead.segments[0], time_s)),
      });
    }
  }
}
