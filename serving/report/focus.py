"""Where a timeline opens, and the other moments that a reader can jump to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.core import Analysis, longest_route
from faultcause.serving.report.marks import FROM_THE_FAULT, Mark, round_trip_s
from faultcause.serving.report.samples import Shown
from faultcause.serving.report.settings import SETTINGS

Marks = Mapping[Shown, Sequence[Mark]]


@dataclass(frozen=True)
class Focus:
    """A range of time to show, and where the two cursors then stand."""

    kind: str  # that of its mark
    label: str
    at_s: float
    view_s: tuple[float, float]
    cursors_s: tuple[float, float]


def power_focuses(marks: Marks) -> list[Focus]:
    """One for each event, whichever ends saw it, oldest first; or else the sharpest change."""
    first = next(iter(marks))
    cycle_s = first.waveforms.cycle_s
    readable_s = first.zero_s + SETTINGS.phasor_cycles * cycle_s + 1 / first.waveforms.rate_hz
    events: list[list[Mark]] = []
    has_ends = len({shown.waveforms.terminal for shown in marks}) > 1
    named = (
        replace(mark, label=f"{shown.waveforms.terminal}: {mark.label}")
        if has_ends and mark.kind == "instant"
        else mark
        for shown, each in marks.items()
        for mark in each
    )
    for mark in sorted(named, key=lambda mark: mark.start_s):
        for event in events:
            if event[0].kind == mark.kind and (mark in event or mark.start_s < event[0].stop_s):
                event.append(mark)
                break
        else:
            events.append([mark])
    events = events or [[Mark("instant", "Largest change", _sharpest_change_s(first))]]
    return [_power_focus(event, cycle_s, readable_s) for event in events]


def _power_focus(event: Sequence[Mark], cycle_s: float, readable_s: float) -> Focus:
    """Cursor 1 reads the cycle before the event, and cursor 2 the last steady cycle of a fault."""
    mark, start_s = event[0], event[0].start_s
    stop_s = steady_s = start_s + SETTINGS.change_cycles * cycle_s
    if mark.kind == "fault":
        longest_s = SETTINGS.longest_view_cycles * cycle_s
        stop_s = min(max(each.stop_s for each in event), start_s + longest_s)
        # A little early, since an opening is known only to a few samples.
        steady_s = min(stop_s, *(each.steady_until_s or stop_s for each in event)) - cycle_s / 8
        steady_s = max(steady_s, min(start_s + SETTINGS.phasor_cycles * cycle_s, stop_s))
    # Nearer to the event if only that leaves a whole window of the record before it.
    cursors_s = max(start_s - cycle_s / 4, min(readable_s, start_s)), steady_s
    if mark.kind == "dead":  # that of the end which recloses first
        mark = min(event, key=lambda each: (each.open_ended, each.stop_s))
        cursors_s = start_s, stop_s = mark.start_s, mark.stop_s
    margin_s = SETTINGS.margin_cycles * cycle_s
    return Focus(mark.kind, mark.label, start_s, (start_s - margin_s, stop_s + margin_s), cursors_s)


def wave_focuses(marks: Marks, analysis: Analysis) -> list[Focus]:
    """All the waves; then each mark closely, with cursor 1 on the first wave at its end."""
    first, own = next(iter(marks.items()))
    if not own:
        at_s = _sharpest_change_s(first)
        whole_s = first.zero_s, first.stop_s
        return [Focus("instant", "Largest change", at_s, whole_s, (first.zero_s, at_s))]
    line, location = analysis.line, analysis.placement.location
    reach_s = SETTINGS.wave_view_s
    if line:
        reach_s = round_trip_s(line, longest_route(line, first.waveforms.terminal))[0]
    close_ups, round_trips_s = [], {}
    for shown, each in marks.items():
        terminal, margin_s = shown.waveforms.terminal, SETTINGS.wave_margin_share * reach_s
        for mark in (mark for mark in each if mark.label):
            at_s = (mark.start_s + mark.stop_s) / 2
            view_s = mark.start_s - margin_s, mark.stop_s + margin_s
            label = f"{terminal}: {mark.label}" if len(marks) > 1 else mark.label
            close_ups.append(Focus(mark.kind, label, at_s, view_s, (each[0].start_s, at_s)))
            if mark.label == FROM_THE_FAULT:
                # A measured one comes first: one that is due would only repeat the location.
                is_other_end = location is None or terminal != location.terminal
                round_trips_s[mark.kind == "due", is_other_end, terminal] = each[0].start_s, at_s
    stop_s, cursors_s = reach_s, (own[0].start_s, own[0].start_s + reach_s / 4)
    if location and round_trips_s:
        stop_s = max(focus.view_s[1] for focus in close_ups)
        cursors_s = round_trips_s[min(round_trips_s)]
    margin_s = SETTINGS.all_waves_margin_share * stop_s
    return [
        Focus("instant", "All waves", 0.0, (-margin_s, stop_s + margin_s), cursors_s),
        *close_ups,
    ]


def _sharpest_change_s(shown: Shown) -> float:
    """Where the signals differ most from a cycle before, or in a wave record a sample before."""
    waveforms = shown.waveforms
    lag = 1 if shown.as_waves else round(waveforms.rate_hz * waveforms.cycle_s)
    if waveforms.samples <= lag:
        return shown.zero_s
    changes = sum(
        np.abs(each[:, lag:] - each[:, :-lag]).max(axis=0) / (np.abs(each).max() or 1.0)
        for each in (waveforms.currents_a, waveforms.voltages_v)
        if each is not None
    )
    # The first to come near the largest, since a step differs from the cycle before for a cycle.
    return shown.zero_s + (int(np.argmax(changes >= np.max(changes) / 2)) + lag) / waveforms.rate_hz
