"""The theft alarm: three criteria and the cause model, summed against a threshold."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from faultcause.models.cause import Clue
from faultcause.models.settings import SETTINGS
from faultcause.models.theft.criteria import cut_at_fault, is_repeat, metallic_contact, permanence
from faultcause.models.theft.history import History, LocationInterval, PastCut, PastFault
from faultcause.models.theft.settings import TheftSettings
from faultcause.pipeline import open_conductor
from faultcause.pipeline.core import (
    Analysis,
    Disconnect,
    Line,
    LocatedTrip,
    along_leg,
    frozen,
    to_datetime,
)

AlarmStage = Literal["none", "suspected", "confirmed"]
HeldBack = Literal["doubt", "risk zones"]

_IN_DOUBT = "the records leave a doubt. A theft is not ruled out: settle the doubt and score again"
_BROKEN = (
    "The cut does not count: only faulted phases are open and nothing shows metal, as when a "
    "conductor breaks. A theft is not ruled out."
)


@frozen()
class Theft:
    """The theft sum and its verdict. The place is the cut's, or else the fault's."""

    p1: float
    p2: float
    p3: float
    network: float | None  # the model's likelihood of theft; None where it does not apply
    total: float
    threshold: float
    stage: AlarmStage
    reasons: tuple[str, ...] = ()
    terminal: str | None = None
    distance_km: float | None = None
    risk_zone: str | None = None
    held_back: HeldBack | None = None  # why a total that reaches the threshold is no alarm

    @property
    def alarm(self) -> bool:
        return self.stage != "none"


@frozen()
class TheftFacts:
    """All that the theft rules read of an analysis. The hub stores it, to try other models on."""

    faults: tuple[PastFault, ...]  # one for each trip, with no likelihood yet
    external: tuple[bool, ...]  # of each
    has_test: bool  # a test energisation
    test_ns: int | None
    cut: PastCut | None  # that the test found
    line_refuted: bool
    doubted: bool

    @classmethod
    def of(cls, analysis: Analysis, clues: Sequence[Clue] = ()) -> "TheftFacts":
        struck_ns = [time_ns for clue in clues for time_ns in clue.struck_ns]
        faults = (PastFault.of(located, analysis, None) for located in analysis.trips)
        test, found = analysis.cut_test, None
        if test and (cut := test.disconnect or test.possible_cut):
            name = analysis.line.name if analysis.line else None
            found = PastCut(name, test.time_ns or 0, cut, is_proven=test.disconnect is not None)
        return cls(
            faults=tuple(replace(fault, struck=fault.time_ns in struck_ns) for fault in faults),
            external=tuple(map(_is_external, analysis.trips)),
            has_test=test is not None,
            test_ns=test.time_ns if test else None,
            cut=found,
            line_refuted=analysis.line_check.fits is False,
            doubted=bool(analysis.doubts),
        )


def assess_theft(
    analysis: Analysis,
    network: float | None,
    history: History,
    settings: TheftSettings,
    clues: Sequence[Clue] = (),
) -> tuple[Theft, History]:
    """Weigh an incident, together with the faults before it, as a possible theft.

    Args:
        analysis: The incident.
        network: The model's likelihood of theft, free of the priors and of what the rules read;
            or None to use the rules alone.
        history: Earlier faults and cuts, of this line and others.
        settings: The weights and limits.
        clues: What else is known. A trip that lightning struck raises no suspicion.

    Returns:
        The sum for the most suspect fault, and the history with the incident added.
    """
    return weigh_theft(TheftFacts.of(analysis, clues), analysis.line, network, history, settings)


def weigh_theft(
    facts: TheftFacts,
    line: Line | None,
    network: float | None,
    history: History,
    settings: TheftSettings,
) -> tuple[Theft, History]:
    """`assess_theft`, from the facts of an analysis and its line."""
    name = line.name if line else None
    is_refuted = facts.line_refuted
    suspects: list[PastFault] = []
    for measured, is_external in zip(facts.faults, facts.external, strict=True):
        fault = replace(measured, network=network)
        if is_external:
            history = history.without(fault)  # which one end alone may have taken for internal
        else:
            suspects.append(_new_or_returned(fault, history, settings))
            history = history.adding(suspects[-1])
    known = [past for past in history.faults if past.line == name]
    undated = [fault for fault in suspects if fault.time_ns is None]
    suspects = [past for past in known if any(_same(past, one) for one in suspects)] + undated
    known += undated

    if facts.has_test and not suspects:
        # A test energisation on its own belongs to the last trip before it.
        before = [one for one in known if 0 <= one.age_s(facts.test_ns) <= settings.cut_period_s]
        suspects = sorted(before, key=lambda past: past.time_ns or 0)[-1:]
    found = [facts.cut] if facts.cut else []
    if facts.cut and facts.test_ns is not None and not (is_refuted or facts.doubted):
        history = history.adding_cut(facts.cut)

    sums = []
    candidates: Sequence[PastFault | None] = suspects or [None]
    for suspect in candidates:
        past_cut = _cut_for(suspect, [*_cuts_after(suspect, history, settings), *found], line)
        theft = _sum(suspect, known, past_cut.cut if past_cut else None, line, settings)
        if is_refuted or (suspect and suspect.line_refuted):
            theft = _on_refuted_line(theft, settings)
        place = _place(theft, suspect, past_cut)
        theft = _placed(_with_model_reason(theft), place, line)
        if theft.total >= theft.threshold:
            theft = _staged(theft, past_cut, known)
            if facts.doubted or (suspect and suspect.doubted):
                theft = _held_back(theft, "doubt", _IN_DOUBT)
            elif line and line.risk_zones and not theft.risk_zone:
                theft = _held_back(theft, "risk zones", _outside_zones(place))
            elif suspect and suspect.struck and theft.stage == "suspected":  # a proven cut stands
                theft = _held_back(
                    theft, "doubt", "lightning struck where and when that trip began"
                )
        sums.append(_with_trip_named(theft, suspect, facts, settings))
    return max(sums, key=lambda theft: (theft.alarm, theft.total)), history


def _is_external(located: LocatedTrip) -> bool:
    """By the location, or where there is none, by an end that saw the fault behind it."""
    if at := located.placement.location:
        return at.external
    return any(end.direction == "reverse" for end in located.trip.fault.measurements.values())


def _new_or_returned(fault: PastFault, history: History, settings: TheftSettings) -> PastFault:
    """The fault itself, or the earlier one that a breaker closed onto."""
    earlier = [
        past
        for past in history.faults
        if past.line == fault.line
        and SETTINGS.same_fault_s < past.age_s(fault.time_ns) <= settings.cut_period_s
    ]
    if not (fault.closed_onto and earlier):
        return fault
    last = max(earlier, key=lambda past: past.time_ns or 0)
    if last.age_s(fault.time_ns) > settings.reclose_period_s:
        return last
    return replace(
        last, locked_out=True, restored=False, failed_recloses=max(last.failed_recloses, 1)
    )


def _cuts_after(
    fault: PastFault | None, history: History, settings: TheftSettings
) -> list[PastCut]:
    return [
        past
        for past in history.cuts
        if fault and past.line == fault.line
        if 0 < fault.age_s(past.time_ns) <= settings.cut_period_s
    ]


def _cut_for(
    fault: PastFault | None, found: Sequence[PastCut], line: Line | None
) -> PastCut | None:
    """The last cut that its test proved, or else the last that lies where the fault was."""
    at = fault.place.location if fault and fault.place else None
    cuts = [one for one in found if one.is_proven]
    cuts = cuts or [one for one in found if line and open_conductor.is_at_fault(one.cut, at, line)]
    return cuts[-1] if cuts else None


def _same(one: PastFault, other: PastFault) -> bool:
    return other.time_ns is not None and abs(one.age_s(other.time_ns)) <= SETTINGS.same_fault_s


def _sum(
    fault: PastFault | None,
    known: Sequence[PastFault],
    cut: Disconnect | None,
    line: Line | None,
    settings: TheftSettings,
) -> Theft:
    """The criteria and their total, with no stage or place yet."""
    place, network = (fault.place, fault.network) if fault else (None, None)
    repeats = [
        past for past in known if fault and past is not fault and is_repeat(fault, past, settings)
    ]
    if fault and not fault.struck:  # what lightning did is no evidence against another fault
        repeats = [past for past in repeats if not past.struck]
    p1, why1 = permanence(fault, repeats, settings) if fault else (0.0, [])
    p2, why2 = cut_at_fault(cut, place, settings)
    series = [fault, *(past for past in repeats if not past.line_refuted)] if fault else []
    p3, why3 = metallic_contact(series, line, settings)
    reasons = why1 + why2 + why3
    if fault and cut and p2 and not p3 and set(cut.phases) <= set(fault.phases):
        p2 = 0.0
        reasons.append(_BROKEN)
    # The model only tips the balance: with a single criterion it adds nothing.
    tip = min(_model_term(network, settings), sorted((p1, p2, p3))[1])
    total = max(p1 + p2 + p3 + tip, 0.0)
    return Theft(p1, p2, p3, network, total, settings.threshold, "none", tuple(reasons))


def _model_term(probability: float | None, settings: TheftSettings) -> float:
    if probability is None:
        return 0.0
    neutral = settings.network_neutral
    return settings.network_weight * (probability - neutral) / (probability + neutral)


def _on_refuted_line(theft: Theft, settings: TheftSettings) -> Theft:
    """Without all that rests on the line's data. The model reads resistance and place too."""
    total = max(theft.p1 + min(_model_term(theft.network, settings), 0.0), 0.0)
    reasons = [
        *theft.reasons,
        "The line file does not fit the records, so no cut and no low resistance counts, and the "
        "model cannot raise the total.",
    ]
    if theft.total >= theft.threshold or theft.p1 >= settings.p1_lockout:
        reasons.append("A theft is not ruled out: correct the line file and score again.")
    return replace(theft, p2=0.0, p3=0.0, total=total, reasons=tuple(reasons))


def _with_model_reason(theft: Theft) -> Theft:
    """Say what the model changed in the total, if that shows in two decimals."""
    added = round(theft.total - theft.p1 - theft.p2 - theft.p3, 2)
    reason = f"The model adds {added:+.2f}, for what these rules do not read."
    return replace(theft, reasons=(*theft.reasons, reason)) if added else theft


def _with_trip_named(
    theft: Theft, fault: PastFault | None, facts: TheftFacts, settings: TheftSettings
) -> Theft:
    """The rest of the verdict describes the first trip, which may have no part in this sum."""
    if not (fault and fault.time_ns and facts.faults and theft.reasons):
        return theft
    first = facts.faults[0]
    is_later = SETTINGS.same_fault_s < first.age_s(fault.time_ns) < math.inf
    if not is_later or (is_repeat(fault, first, settings) and not first.struck):
        return theft
    later = (
        f"These signs are of a later trip, at {to_datetime(fault.time_ns):%H:%M:%S}. The fault's "
        "figures and its cause are of the first trip."
    )
    return replace(theft, reasons=(later, *theft.reasons))


def _place(theft: Theft, fault: PastFault | None, found: PastCut | None) -> LocationInterval | None:
    if found and theft.p2:
        return LocationInterval.of_cut(found.cut)
    return fault.place if fault else None


def _placed(theft: Theft, place: LocationInterval | None, line: Line | None) -> Theft:
    if place is None:
        return theft
    zone = _risk_zone(line, place) if line else None
    return replace(theft, terminal=place.terminal, distance_km=place.distance_km, risk_zone=zone)


def _staged(theft: Theft, found: PastCut | None, known: Sequence[PastFault]) -> Theft:
    """Confirmed by a cut that the test itself proves, on a line that stayed dead until then."""
    if not (found and theft.p2):
        return replace(theft, stage="suspected")
    before = [past for past in known if past.time_ns is None or past.age_s(found.time_ns) > 0]
    last = max(reversed(before or known), key=lambda past: past.time_ns or 0, default=None)
    if not found.is_proven:
        why = "the test alone does not prove the cut"
    elif last and last.restored:
        why = "the line went back into service between the fault and the test"
    else:
        return replace(theft, stage="confirmed")
    reasons = (*theft.reasons, f"The theft is not confirmed, since {why}.")
    return replace(theft, stage="suspected", reasons=reasons)


def _held_back(theft: Theft, by: HeldBack, why: str) -> Theft:
    reasons = (*theft.reasons, f"The total would raise the alarm, but {why}.")
    return replace(theft, stage="none", held_back=by, reasons=reasons)


def _outside_zones(place: LocationInterval | None) -> str:
    if place is None:
        return "the fault was not located, so it is not known to be in a risk zone"
    interval = f"{max(place.low_km, 0):.1f} to {place.high_km:.1f} km from {place.terminal}"
    return f"the place, {interval}, is in no risk zone"


def _risk_zone(line: Line, place: LocationInterval) -> str | None:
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
