"use strict";
// The status channels that change: which of them to show, and their lanes.

const STATUS_LANE = 17; // pixels
const FIRST_STATUS_CHANNELS = 10; // of each track, until all are asked for
const MAX_STATUS_LANES = 40; // in one panel, so that it fits on a sheet of paper
// Trips, zones, teleprotection, breakers and reclosing. This only orders the channels.
const NOTABLE_CHANNEL =
  /trip|zone|open|clos|breaker|\bcb|^(52|79|87|[zm][1-5][pg]$|[3s]po$|key$|pt$)/i;

/** A relay's record may have a hundred. At first only the most telling are shown. */
class StatusChoice {
  /** `keyChannels` are the [terminal, channel] pairs that the sequence of events names. */
  constructor(host, tracks, keyChannels, from_s, onChange) {
    this.channels = new Map(
      tracks.map((track) => [track, rankedChannels(track, keyChannels, from_s)]),
    );
    const counts = [...this.channels.values()].map((channels) => channels.length);
    host.hidden = Math.max(...counts) <= FIRST_STATUS_CHANNELS;
    this.search = host.querySelector("input");
    this.search.addEventListener("input", onChange);
    this.all = host.querySelector("button");
    this.all.textContent = `Show all ${counts.reduce((sum, count) => sum + count)} that change`;
    this.all.addEventListener("click", () => {
      this.all.ariaPressed = this.all.ariaPressed !== "true";
      onChange();
    });
  }

  /** The options of each panel that a track needs. Its channels are in the order of their change. */
  panels(track) {
    const sought = this.search.value.trim().toLowerCase();
    const all = this.channels.get(track);
    const most = sought || this.all.ariaPressed === "true" ? Infinity : FIRST_STATUS_CHANNELS;
    const shown = all.filter(({ name }) => name.toLowerCase().includes(sought)).slice(0, most);
    shown.sort((a, b) => a.changed_s - b.changed_s);
    const share = shown.length < all.length ? `, ${shown.length} of ${all.length} that change` : "";
    const title = `${track.name}: status${share}`;
    return Array.from({ length: Math.ceil(shown.length / MAX_STATUS_LANES) }, (_, n) => ({
      title,
      marks: track.marks,
      channels: shown.slice(n * MAX_STATUS_LANES, (n + 1) * MAX_STATUS_LANES),
    }));
  }
}

/** Those of the sequence of events, then the notable ones; of equals, the first to change after `from_s`. */
function rankedChannels(track, keyChannels, from_s) {
  const channels = new Map();
  for (const part of track.status) {
    const { name } = part;
    const isKey = keyChannels.some(
      ([terminal, channel]) => terminal === track.terminal && channel === part.channel,
    );
    const rank = isKey ? 0 : NOTABLE_CHANNEL.test(part.channel) ? 1 : 2;
    const channel = channels.get(name) ?? { name, rank, parts: [], changed_s: Number.MAX_VALUE };
    channel.parts.push(part);
    channel.changed_s = Math.min(
      channel.changed_s,
      part.changes_s.find((time_s) => time_s >= from_s) ?? Infinity,
    );
    channels.set(name, channel);
  }
  return [...channels.values()].sort((a, b) => a.rank - b.rank || a.changed_s - b.changed_s);
}

/** Options: channels [{name, parts: [{first, span_s, changes_s}]}], one part for each record. */
class StatusLanes extends Panel {
  constructor(host, view, options) {
    super(host, view, {
      ...options,
      labelled: false,
      height: options.channels.length * STATUS_LANE + 14,
    });
    addGestures(this);
  }

  laneTop(lane) {
    return MARGIN.top + 14 + lane * STATUS_LANE;
  }

  labels() {
    const names = this.channels.map(({ name }, lane) =>
      svgText("channel halo", MARGIN.left + 3, this.laneTop(lane) + 12, name),
    );
    return [...super.labels(), ...names];
  }

  content() {
    return this.channels.map(({ parts }, lane) => {
      const top = this.laneTop(lane);
      const bars = parts.flatMap(({ first, span_s, changes_s }) => {
        const edges = [span_s[0], ...changes_s, span_s[1]];
        return edges.slice(1).map((end, i) => {
          if (end < this.range[0] || edges[i] > this.range[1]) return null;
          const isOn = first === (i % 2 === 0);
          return this.band(
            isOn ? "on" : "off",
            edges[i],
            end,
            isOn ? top + 1 : top + 14,
            isOn ? 14 : 1,
          );
        });
      });
      return this.clipped(bars);
    });
  }
}
