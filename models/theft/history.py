"""A line's recent faults: what the theft rules must remember between records."""

import json
import math
from dataclasses import asdict, replace
from typing import Any

from faultcause.models.settings import SETTINGS
from faultcause.pipeline.core import (
    Z_90,
    Analysis,
    ArcVoltage,
    Disconnect,
    InputError,
    LocatedTrip,
    Location,
    Resistance,
    frozen,
)

VERSION = 3  # older versions lack some of the fields that have a default, which holds for them
MOST_FAULTS = 200  # far more than any period of the rules can hold, yet bounded for a relay
MOST_CUTS = 10


@frozen()
class LocationInterval:
    """A distance from a terminal, with its 90% interval."""

    terminal: str
    distance_km: float
    low_km: float
    high_km: float

    @classmethod
    def of_cut(cls, cut: Disconnect) -> "LocationInterval":
        half_km = Z_90 * cut.spread_km
        return cls(
            cut.terminal, cut.distance_km, cut.distance_km - half_km, cut.distance_km + half_km
        )

    @property
    def location(self) -> Location:
        return Location(self.terminal, "", self.distance_km, self.low_km, self.high_km)


@frozen()
class PastFault:
    """What the theft rules need to know of one trip. The field names are stored keys."""

    line: str | None
    time_ns: int | None
    ends: tuple[str, ...]  # the terminals that saw it
    closed_onto: bool  # switch-on-to-fault, so it had been there before
    place: LocationInterval | None
    resistance: Resistance | None
    arc: ArcVoltage | None
    failed_recloses: int
    locked_out: bool
    secondary_arc: bool | None
    network: float | None  # the likelihood of theft, where the model applied
    line_refuted: bool = False  # its records did not fit the line file
    doubted: bool = False  # its analysis had doubts
    tripped: bool = True  # a breaker of the line was seen to open
    restored: bool = False  # the last reclose held
    phases: str = ""  # that were faulted, in any of its shots
    current_a: float | None = None  # RMS, as the ends that recorded it fed it
    struck: bool = False  # a lightning stroke matches its time and place

    @classmethod
    def of(cls, located: LocatedTrip, analysis: Analysis, network: float | None) -> "PastFault":
        trip, at = located.trip, located.placement.location
        ends = [
            end for fault in (trip.fault, *trip.refaults) for end in fault.measurements.values()
        ]
        kinds = [kind for end in ends for kind in (end.fault_type, end.evolved_type) if kind]
        place = None
        if at and at.distance_km is not None and at.low_km is not None and at.high_km is not None:
            place = LocationInterval(at.terminal, at.distance_km, at.low_km, at.high_km)
        return cls(
            line=analysis.line.name if analysis.line else None,
            time_ns=trip.time_ns,
            ends=tuple(trip.fault.measurements),
            closed_onto=any(
                measurement.switch_on_to_fault for measurement in trip.fault.measurements.values()
            ),
            place=place,
            resistance=located.placement.resistance,
            arc=located.arc,
            failed_recloses=len(trip.refaults),
            locked_out=trip.outcome == "lockout",
            secondary_arc=trip.secondary_arc.present if trip.secondary_arc else None,
            network=network,
            line_refuted=analysis.line_check.fits is False,
            doubted=bool(analysis.doubts),
            tripped=trip.opened is not None or trip.attempts > 0,
            restored=trip.outcome == "successful",
            phases="".join(phase for phase in "ABC" if any(phase in kind for kind in kinds)),
            current_a=sum(end.added_a for end in trip.fault.measurements.values()),
        )

    def age_s(self, at_ns: int | None) -> float:
        """How long before a moment it was. Undated faults count as simultaneous with each other."""
        if at_ns is None or self.time_ns is None:
            return 0.0 if at_ns == self.time_ns else math.inf
        return (at_ns - self.time_ns) / 1e9


@frozen()
class PastCut:
    """A cut that a test energisation found, kept in case its trip's record arrives later."""

    line: str | None
    time_ns: int
    cut: Disconnect
    is_proven: bool = True  # False if it counts only where a fault is located too


@frozen()
class History:
    """Dated faults and cuts in the order that they were scored. It never changes in place."""

    faults: tuple[PastFault, ...] = ()
    cuts: tuple[PastCut, ...] = ()

    def adding(self, fault: PastFault) -> "History":
        """With a fault added, in place of any earlier record of the same one."""
        if fault.time_ns is None:
            return self
        kept = []
        for past in self.faults:
            if past.line != fault.line or abs(past.age_s(fault.time_ns)) > SETTINGS.same_fault_s:
                kept.append(past)
                continue
            fault = replace(fault, struck=fault.struck or past.struck)
            if past.failed_recloses > fault.failed_recloses:
                # A shorter record of the same trip does not undo what a longer one showed.
                fault = replace(
                    fault,
                    failed_recloses=past.failed_recloses,
                    locked_out=past.locked_out,
                    tripped=True,
                    restored=past.restored,
                )
        return replace(self, faults=(*kept, fault)[-MOST_FAULTS:])

    def without(self, fault: PastFault) -> "History":
        """Without what was stored of this fault from its own ends, or from fewer."""
        kept = (
            past
            for past in self.faults
            if past.line != fault.line
            or abs(past.age_s(fault.time_ns)) > SETTINGS.same_fault_s
            or not set(past.ends) <= set(fault.ends)
        )
        return replace(self, faults=tuple(kept))

    def adding_cut(self, found: PastCut) -> "History":
        kept = [past for past in self.cuts if past != found]
        return replace(self, cuts=(*kept, found)[-MOST_CUTS:])

    def to_json(self) -> str:
        """Text to store, which `from_json` reads in this and every later release."""
        return json.dumps({"version": VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str, source: str = "history") -> "History":
        """The history that `to_json` stored; `source` names it in errors."""
        try:
            stored = json.loads(text)
            if stored["version"] > VERSION:
                raise InputError(source, "written by a newer faultcause; upgrade to read it")
            return cls(
                tuple(_past_fault(**fields) for fields in stored["faults"]),
                tuple(_past_cut(**fields) for fields in stored["cuts"]),
            )
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(source, f"not a stored fault history ({error})") from None


def _past_cut(cut: Any, **plain: Any) -> PastCut:
    return PastCut(cut=Disconnect(**cut), **plain)


def _past_fault(ends: Any, place: Any, resistance: Any, arc: Any, **plain: Any) -> PastFault:
    return PastFault(
        ends=tuple(ends),
        place=place and LocationInterval(**place),
        resistance=resistance and Resistance(**resistance),
        arc=arc and ArcVoltage(**arc),
        **plain,
    )
