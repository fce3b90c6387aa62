"""The line as one terminal sees it: the way to the fault, and the line in the R-X plane."""

from dataclasses import replace
from itertools import accumulate
from typing import Any

from faultcause.pipeline.core import Analysis, Route, leg, longest_route, route, route_km
from faultcause.pipeline.location import is_usable


def route_to_fault(analysis: Analysis, terminal: str) -> Route:
    """The segments from a terminal to the fault, the last one cut there; none if not located."""
    line, location = analysis.line, analysis.placement.location
    if line is None or location is None or location.distance_km is None:
        return ()
    if not is_usable(line, location):  # the verdict then says "not located"
        return ()
    if terminal == location.terminal:
        whole, left_km = leg(line, terminal), location.distance_km
    else:
        whole = route(line, terminal, location.terminal)
        left_km = route_km(whole) - location.distance_km
    kept = []
    for segment in whole:
        if left_km > 0:
            kept.append(replace(segment, length_km=min(segment.length_km, left_km)))
        left_km -= segment.length_km
    return tuple(kept)


def impedance_plane(analysis: Analysis, terminal: str) -> dict[str, Any]:
    """The line's positive-sequence impedance to each other end, the fault on it, and K0.

    They come from the line file, or else from the relay's own settings. As in a distance relay,
    the impedances are series ones, and K0 = (Z0 − Z1) / 3·Z1 is that of the whole line.
    """
    line, relay = analysis.line, analysis.relay_reports.get(terminal)
    plane: dict[str, Any] = {"source": None, "k0": None, "branches": [], "fault_ohm": None}
    if line:

        def along_ohm(segments: Route, mode: str = "positive") -> list[complex]:
            parts = (
                getattr(each, mode).series_ohm_per_km(line.frequency_hz) * each.length_km
                for each in segments
            )
            return [0j, *accumulate(parts)]

        others = [end for end in line.terminals if end != terminal]
        branches = {end: along_ohm(route(line, terminal, end)) for end in others}
        longest = longest_route(line, terminal)
        z1_ohm, z0_ohm = along_ohm(longest)[-1], along_ohm(longest, "zero")[-1]
        if to_fault := route_to_fault(analysis, terminal):
            plane["fault_ohm"] = _point(along_ohm(to_fault)[-1])
        plane["source"] = "the line file" + ", without its capacitors" * line.series_compensated
        plane["source"] += ", which the records refute" * (analysis.line_check.fits is False)
    elif relay and relay.z1_ohm and relay.z0_ohm:
        z1_ohm, z0_ohm = relay.z1_ohm, relay.z0_ohm
        branches = {"Line end": [0j, z1_ohm]}
        plane["source"] = "the relay's settings"
    else:
        return plane
    plane["k0"] = _point((z0_ohm - z1_ohm) / (3 * z1_ohm))
    plane["branches"] = [{"end": end, "ohm": [*map(_point, ohm)]} for end, ohm in branches.items()]
    return plane


def _point(value: complex) -> list[float]:
    return [float(value.real), float(value.imag)]
