"""From the waveforms of every end and record to one incident."""

from collections.abc import Mapping, Sequence

from faultcause.pipeline.core import Incident, Line, TerminalMeasurement, Trip, Waveforms
from faultcause.pipeline.detection import View, view
from faultcause.pipeline.incidents import (
    alignment as clocks,
    autoreclose as story,
    phasing,
    polarity,
)
from faultcause.pipeline.incidents.alignment import Placed
from faultcause.pipeline.incidents.joining import Joined, join

_CLEARING_S = 0.1  # main protection takes no longer, and recorders keep more before a trigger


def build_incident(waveforms: Sequence[Waveforms], line: Line | None) -> Incident:
    """The trips and test energisations in some AC stretches, of any ends and in any order."""
    nominal_v = line.nominal_kv * 1e3 / 3**0.5 if line else None
    views = _views(waveforms, nominal_v, {})
    placed, warnings = clocks.place(_present(views))
    faults = join(placed)
    corrections: list[str] = []
    for correct in (_with_like_phases, _with_right_polarity):
        first = next((joined for joined in faults if joined.certain), None)
        corrected, notes = correct(list(views), first, line) if first else ([], [])
        if notes:
            views = _views(corrected, nominal_v, views)
            placed, warnings = clocks.place(_present(views))
            faults = join(placed)
            corrections += notes
    warnings += corrections
    told = story.tell(placed, [joined for joined in faults if joined.certain], line)
    warnings += _remarks(told.trips[0]) if told.trips else _dips(faults) or _early_openings(placed)
    warnings += [
        f"{_when(next(iter(flash.measurements.values())))} a brief {flash.fault_type} fault "
        "cleared itself; the lasting one that followed is measured."
        for flash in told.flashes[:1]
    ]
    return Incident(tuple(views), told.trips, told.energisations, tuple(warnings))


def _views(
    waveforms: Sequence[Waveforms], nominal_v: float | None, known: Mapping[Waveforms, View | None]
) -> dict[Waveforms, View | None]:
    """In the order given, but each made in the light of the stretch that it continues."""
    found: dict[Waveforms, View | None] = {}
    for stretch in sorted(waveforms, key=lambda w: (w.start_ns or 0, w.record_index, w.offset_s)):
        earlier = (v for v in reversed(found.values()) if v and stretch.continues(v.waveforms))
        found[stretch] = known.get(stretch) or view(stretch, nominal_v, next(earlier, None))
    return {stretch: found[stretch] for stretch in waveforms}


def _with_like_phases(
    waveforms: Sequence[Waveforms], first: Joined, line: Line | None
) -> tuple[list[Waveforms], list[str]]:
    found = phasing.renamings(first, line)
    return [found[w.terminal].applied(w) if w.terminal in found else w for w in waveforms], [
        f"The phases {', '.join('ABC'[row] for row in renaming.rows)} at {terminal} appear to be "
        f"A, B, C at {renaming.reference}, whose names are used."
        for terminal, renaming in found.items()
    ]


def _with_right_polarity(
    waveforms: Sequence[Waveforms], first: Joined, line: Line | None
) -> tuple[list[Waveforms], list[str]]:
    terminals = polarity.reversed_terminals(first, line)
    return [polarity.turned_round(w) if w.terminal in terminals else w for w in waveforms], [
        f"The CTs at {terminal} appear to be reversed, and that is corrected; "
        f"current_scale = -1 under [channels.{terminal}] in the line file confirms it."
        for terminal in terminals
    ]


def _present(views: dict[Waveforms, View | None]) -> list[View]:
    return [found for found in views.values() if found]


def _remarks(trip: Trip) -> list[str]:
    """What makes the first fault's measurements less sure than usual."""
    shots = trip.fault.measurements
    first = next(iter(shots.values()))
    found = [f"A CT saturated at {terminal}." for terminal, shot in shots.items() if shot.saturated]
    if any(shot.gradual for shot in shots.values()):
        found.append("The fault grew slowly, so its inception is rough.")
    if first.inception_s == 0:
        found.append(f"{first.waveforms.source}: the fault began before the first sample.")
    if first.evolved_type:
        found.append(f"The fault began as {trip.fault.fault_type} and became {first.evolved_type}.")
    if len(shots) == 1 and first.direction == "reverse" and trip.opened:
        terminal = first.waveforms.terminal
        found.append(
            f"The fault lies behind {terminal}, yet its current was cut off there; if the CTs are "
            f"reversed, give current_scale = -1 under [channels.{terminal}] in the line file."
        )
    return found


def _dips(faults: Sequence[Joined]) -> list[str]:
    return [
        f"{_when(joined.ends[0].shot)} the voltage dips with no fault current and no trip, as for "
        "a fault elsewhere or a blown VT fuse."
        for joined in faults[:1]
    ]


def _early_openings(placed: Sequence[Placed]) -> list[str]:
    return [
        f"{one.view.waveforms.source}: the breaker opens after only {state.start_s:.3f} s. If the "
        "current before that was a fault's, the record began too late to tell it from load."
        for one in placed
        for state in one.view.states[:2]
        if state.kind == "open" and one.view.waveforms.cycle_s < state.start_s < _CLEARING_S
    ][:1]


def _when(shot: TerminalMeasurement) -> str:
    return f"{shot.waveforms.source}: at {shot.waveforms.offset_s + shot.inception_s:.3f} s"
