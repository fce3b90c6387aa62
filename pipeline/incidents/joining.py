"""The ends' sightings of one spell of fault current, made into one fault."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from faultcause.pipeline.core import Fault, TerminalMeasurement, faulted_phases
from faultcause.pipeline.detection import HOPS, Sighting, select_phases
from faultcause.pipeline.incidents.alignment import Placed

_OVERLAP_S = 0.02
_LONGEST_GAP_S = 0.2
_JUST_CLOSED_S = 0.2
_LEAST_STEADY_CYCLES = 1.0


@dataclass(frozen=True, eq=False)
class Seen:
    """A sighting on the common time axis."""

    placed: Placed
    sighting: Sighting

    @property
    def shot(self) -> TerminalMeasurement:
        return self.sighting.shot

    @property
    def start_s(self) -> float:
        return self.placed.zero_s + self.shot.inception_s

    @property
    def stop_s(self) -> float:
        return self.placed.zero_s + self.sighting.end_s

    @property
    def added_a(self) -> float:
        """The largest change of a phase's current."""
        return float(abs(self.sighting.change.currents).max())

    @property
    def was_in_service(self) -> bool:
        """This end carried load before the fault, and not only for a moment after closing."""
        view, shot = self.placed.view, self.shot
        just_closed = any(0 <= shot.inception_s - t < _JUST_CLOSED_S for t in view.closings_s)
        return shot.prefault_until_s is not None and view.poles.loaded and not just_closed

    @property
    def was_dead(self) -> bool:
        """No phase carried current before the fault."""
        view = self.placed.view
        hop = view.trace.hop_at(self.shot.inception_s) - HOPS - 2
        return hop < 0 or bool(view.trace.amps[:, hop].max() < 2 * view.poles.dead_a)

    def is_part_of(self, earlier: "Seen") -> bool:
        """The two overlap, or the fault stood on both sides of a gap too short for a reclose."""
        gap_s, shot = self.start_s - earlier.stop_s, self.shot
        spans = earlier.shot.clearing_s is None and shot.inception_s == 0
        spans &= shot.waveforms.continues(earlier.shot.waveforms)
        return gap_s < (_LONGEST_GAP_S if spans else _OVERLAP_S)

    def with_shot(self, shot: TerminalMeasurement) -> "Seen":
        return replace(self, sighting=replace(self.sighting, shot=shot))


@dataclass(frozen=True, eq=False)
class Joined:
    """One spell of fault current, with one sighting for each end that saw it."""

    ends: tuple[Seen, ...]

    @property
    def start_s(self) -> float:
        return min(seen.start_s for seen in self.ends)

    @property
    def stop_s(self) -> float:
        return max(seen.stop_s for seen in self.ends)

    @property
    def cycles(self) -> float:
        return (self.stop_s - self.start_s) * self.ends[0].shot.frequency_hz

    @property
    def added_a(self) -> float:
        return max(seen.added_a for seen in self.ends)

    @property
    def phases(self) -> frozenset[int]:
        return frozenset(faulted_phases(self.fault.fault_type))

    @property
    def certain(self) -> bool:
        return any(seen.sighting.certain for seen in self.ends)

    @property
    def was_in_service(self) -> bool:
        """Some end carried load on all three phases just before it."""
        return any(seen.was_in_service for seen in self.ends)

    @property
    def closers(self) -> list[Seen]:
        """The ends that closed onto it."""
        return [seen for seen in self.ends if seen.shot.switch_on_to_fault]

    def from_dead_line(self) -> "Joined":
        """Knowing that the line was open, an end whose current came out of nothing has closed."""

        def as_closing(seen: Seen) -> Seen:
            poles = seen.placed.view.poles
            if poles.loaded or seen.added_a < 4 * poles.dead_a:
                return seen
            return seen.with_shot(
                replace(
                    seen.shot, switch_on_to_fault=True, prefault_until_s=None, direction="forward"
                )
            )

        return self if self.was_in_service else Joined(tuple(map(as_closing, self.ends)))

    @cached_property
    def fault(self) -> Fault:
        """With one type, and a steady interval that ends when anything changes at any end."""
        # A change measured against the load before it is worth more than one pieced together.
        measured = [seen for seen in self.ends if seen.shot.prefault_until_s is not None]
        telling = self.closers or measured or self.ends
        telling = [seen for seen in telling if seen.shot.waveforms.earth_currents] or telling
        fault_type = select_phases([seen.sighting.change for seen in telling])
        evolved = next((s.shot.evolved_type for s in self.ends if s.shot.evolved_type), None)
        shots = {
            seen.shot.waveforms.terminal: replace(
                self._in_step(seen),
                fault_type=fault_type,
                evolved_type=None if evolved == fault_type else evolved,
            )
            for seen in self.ends
        }
        return Fault(fault_type, shots)

    def _in_step(self, seen: Seen) -> TerminalMeasurement:
        shot, zero_s = seen.shot, seen.placed.zero_s
        inception_s = shot.inception_s
        if any(other.shot.gradual for other in self.ends) and inception_s > 0:
            inception_s = min(inception_s, max(self.start_s - zero_s, 0.0))
        earliest_s = shot.inception_s + shot.settling_s + _LEAST_STEADY_CYCLES / shot.frequency_hz
        changes_s = [
            other.placed.zero_s + other.shot.steady_until_s - zero_s - 0.5 / shot.waveforms.rate_hz
            for other in self.ends
            if other is not seen and other.sighting.changed
        ]
        changes_s += [other.start_s - zero_s for other in self.closers if other is not seen]
        until_s = min([shot.steady_until_s, *(t for t in changes_s if t > earliest_s)])
        prefault_s = shot.prefault_until_s
        if prefault_s is not None and prefault_s > inception_s:
            prefault_s = inception_s if inception_s * shot.frequency_hz >= 1 else None
        return replace(
            shot, inception_s=inception_s, steady_until_s=until_s, prefault_until_s=prefault_s
        )


def join(placed: Sequence[Placed]) -> list[Joined]:
    """Sightings that overlap in time are of one fault. Oldest first, with ends as given."""
    everything = [Seen(one, sighting) for one in placed for sighting in one.view.sightings]
    groups: list[list[Seen]] = []
    for seen in sorted(everything, key=lambda seen: seen.start_s):
        if groups and any(seen.is_part_of(other) for other in groups[-1]):
            groups[-1].append(seen)
        else:
            groups.append([seen])
    terminals = list(dict.fromkeys(one.terminal for one in placed))
    return [_agreed(Joined(_one_for_each(group, terminals))) for group in groups]


def _agreed(joined: Joined) -> Joined:
    """A line that one end had in service was not dead: the other's conductor may have parted."""
    if not joined.was_in_service:
        return joined
    return Joined(
        tuple(s.with_shot(replace(s.shot, switch_on_to_fault=False)) for s in joined.ends)
    )


def _one_for_each(group: Sequence[Seen], terminals: Sequence[str]) -> tuple[Seen, ...]:
    """Where two records of one end hold the same fault, the one that shows most of it."""

    def merit(seen: Seen) -> tuple[bool, bool, bool, float]:
        shot = seen.shot
        return (
            shot.prefault_until_s is not None,
            shot.waveforms.voltages_v is not None,
            not shot.waveforms.filtered,
            shot.steady_until_s - shot.inception_s,
        )

    by_end = ([s for s in group if s.shot.waveforms.terminal == name] for name in terminals)
    firsts = ({id(s.placed): s for s in reversed(own)}.values() for own in by_end if own)
    return tuple(max(own, key=merit) for own in firsts)
