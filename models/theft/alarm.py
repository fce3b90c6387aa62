"""The theft alarm: three rules and the network, summed against a threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from faultcause.models.theft.criteria import cut_at_fault, is_repeat, metallic_contact, permanence
from faultcause.models.theft.history import SAME_FAULT_S, History, PastCut, PastFault, Place
from faultcause.models.theft.settings import TheftSettings
from faultcause.pipeline.core import Analysis, Disconnect, Line, LocatedTrip, along_leg

Stage = Literal["none", "suspected", "confirmed"]


@dataclass(frozen=True)
class Theft:
    """The theft sum and its verdict. The place is the cut's, or else the fault's."""

    p1: float
    p2: float
    p3: float
    network: float | None  # its theft probability; None where it had no say
    total: float
    threshold: float
    stage: Stage
    reasons: tuple[str, ...] = ()
    terminal: str | None = None
    distance_km: float | None = None
    risk_zone: str | None = None

    @property
    def alarm(self) -> bool:
        return self.stage != "none"


def assess_theft(
    analysis: Analysis, network: float | None, history: History, settings: TheftSettings
) -> tuple[Theft, History]:
    """Weigh an incident with the faults before it. Returns the history with the incident added."""
    line = analysis.line
    name = line.name if line else None
    suspects: list[PastFault] = []
    for located in analysis.trips:
        at = located.placement.location
        if not (at and at.external):
            suspects.append(_as_fault(located, name, network, history, settings))
            history = history.adding(suspects[-1])
    known = [past for past in history.faults if past.line == name]
    undated = [fault for fault in suspects if fault.time_ns is None]
    suspects = [past for past in known if any(_same(past, one) for one in suspects)] + undated
    known += undated

    test = analysis.cut_test
    cut = test.disconnect if test else None
    if test and not suspects:
        # A test energisation on its own belongs to the last trip before it.
        before = [past for past in known if 0 <= past.age_s(test.time_ns) <= settings.cut_period_s]
        suspects = sorted(before, key=lambda past: past.time_ns or 0)[-1:]

    if test and cut and test.time_ns is not None:
        history = history.adding_cut(PastCut(name, test.time_ns, cut))

    sums = [
        _sum(fault, known, cut or _cut_after(fault, history, settings), line, settings)
        for fault in suspects
    ]
    most = max(sums, key=lambda theft: (theft.alarm, theft.total), default=None)
    return most or _sum(None, known, cut, line, settings), history


def _as_fault(
    located: LocatedTrip,
    line: str | None,
    network: float | None,
    history: History,
    settings: TheftSettings,
) -> PastFault:
    """The trip as a new fault, or as the return of an earlier one that the breaker closed onto."""
    fault = PastFault.of(located, line, network)
    earlier = [
        past
        for past in history.faults
        if past.line == line and SAME_FAULT_S < past.age_s(fault.time_ns) <= settings.cut_period_s
    ]
    if not (fault.closed_onto and earlier):
        return fault
    last = max(earlier, key=lambda past: past.time_ns or 0)
    if last.age_s(fault.time_ns) > settings.reclose_period_s:
        return last
    return replace(last, locked_out=True, failed_recloses=max(last.failed_recloses, 1))


def _cut_after(fault: PastFault, history: History, settings: TheftSettings) -> Disconnect | None:
    found = [
        past.cut
        for past in history.cuts
        if past.line == fault.line and 0 < fault.age_s(past.time_ns) <= settings.cut_period_s
    ]
    return found[-1] if found else None


def _same(one: PastFault, other: PastFault) -> bool:
    return other.time_ns is not None and abs(one.age_s(other.time_ns)) <= SAME_FAULT_S


def _sum(
    fault: PastFault | None,
    known: Sequence[PastFault],
    cut: Disconnect | None,
    line: Line | None,
    settings: TheftSettings,
) -> Theft:
    place, network = (fault.place, fault.network) if fault else (None, None)
    repeats = [
        past for past in known if fault and past is not fault and is_repeat(fault, past, settings)
    ]
    p1, why1 = permanence(fault, repeats, settings) if fault else (0.0, [])
    p2, why2 = cut_at_fault(cut, place, settings)
    p3, why3 = metallic_contact([fault, *repeats] if fault else [], settings)
    reasons, total = why1 + why2 + why3, p1 + p2 + p3
    if network is not None:
        neutral = settings.network_neutral
        total = max(
            total + settings.network_weight * (network - neutral) / (network + neutral), 0.0
        )
        reasons.append(f"The network gives theft a probability of {network:.0%}.")

    if cut and p2:
        place = Place.of_cut(cut)
    zone = _risk_zone(line, place) if line and place else None
    stage: Stage = "none"
    if total >= settings.threshold:
        if line and line.risk_zones and zone is None:
            reasons.append("No alarm: the place is not known to be in a risk zone.")
        else:
            stage = "confirmed" if p2 else "suspected"
    terminal, distance_km = (place.terminal, place.distance_km) if place else (None, None)
    return Theft(
        p1,
        p2,
        p3,
        network,
        total,
        settings.threshold,
        stage,
        tuple(reasons),
        terminal,
        distance_km,
        zone,
    )


def _risk_zone(line: Line, place: Place) -> str | None:
    """The first zone that the place's interval reaches into."""
    for zone in line.risk_zones:
        ends_km = [
            along_leg(line, place.terminal, zone.terminal, km)
            for km in (zone.start_km, zone.end_km)
        ]
        known_km = [km for km in ends_km if km is not None]
        if known_km and min(known_km) <= place.high_km and place.low_km <= max(known_km):
            return zone.name
    return None
