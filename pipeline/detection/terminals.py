"""The measurements of one fault at several terminals, combined."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from faultcause.pipeline.core import Fault, FaultType, TerminalMeasurement, faulted_phases
from faultcause.pipeline.detection.fault_detector import Detection
from faultcause.pipeline.detection.phase_selection import select_phases
from faultcause.pipeline.detection.settings import SETTINGS


def combine_terminals(detections: Sequence[Detection]) -> list[Fault]:
    """Measurements that overlap in time are of one fault.

    Args:
        detections: Every segment, aligned to one time axis.

    Returns:
        The faults, oldest first, each with its terminals in the order given.
    """
    measurements = [each for one in detections for each in one.measurements]
    groups: list[list[TerminalMeasurement]] = []
    for each in sorted(measurements, key=lambda each: each.zero_s + each.inception_s):
        if groups and any(_is_same_fault(other, each) for other in groups[-1]):
            groups[-1].append(each)
        else:
            groups.append([each])
    terminals = list(dict.fromkeys(one.terminal for one in detections))
    return [_fault(_best_of_each(group, terminals)) for group in groups]


def on_open_line(fault: Fault) -> Fault:
    """Knowing that the line was open: a terminal whose current rose from zero has closed."""

    def as_closing(end: TerminalMeasurement) -> TerminalMeasurement:
        if end.loaded or end.added_a < 4 * end.dead_a:
            return end
        return replace(end, switch_on_to_fault=True, prefault_until_s=None, direction="forward")

    return (
        fault if fault.was_in_service else _fault([*map(as_closing, fault.measurements.values())])
    )


def harmonised(fault: Fault) -> Fault:
    """With one type at all terminals, and a steady interval that ends at a change anywhere."""
    evolved = next((e.evolved_type for e in fault.measurements.values() if e.evolved_type), None)
    evolved = None if evolved == fault.fault_type else evolved
    measurements = {
        terminal: _in_step(end, fault, evolved) for terminal, end in fault.measurements.items()
    }
    return Fault(fault.fault_type, measurements, _doubts(fault))


def _doubts(fault: Fault) -> tuple[str, ...]:
    deciding = {name: end for name, end in fault.measurements.items() if end.certain}
    if deciding and all(end.doubt for end in deciding.values()):
        return (f"The evidence of a fault is thin: {next(iter(deciding.values())).doubt}.",)
    # A terminal that feeds little of the current may well see other phases.
    feeding = {
        name: end.fault_type for name, end in deciding.items() if end.added_a > 0.3 * fault.added_a
    }
    phases = [set(faulted_phases(fault_type)) for fault_type in feeding.values()]
    if all(one <= other or other <= one for one, other in combinations(phases, 2)):
        return ()
    seen = ", ".join(f"{fault_type} at {name}" for name, fault_type in feeding.items())
    return (f"The ends disagree on the faulted phases: {seen}.",)


def _is_same_fault(earlier: TerminalMeasurement, later: TerminalMeasurement) -> bool:
    """The two overlap, or the fault stood on both sides of a gap too short for a reclose."""
    gap_s = later.zero_s + later.inception_s - (earlier.zero_s + earlier.end_s)
    spans = earlier.clearing_s is None and later.inception_s == 0
    spans &= later.waveforms.continues(earlier.waveforms)
    return gap_s < (SETTINGS.max_record_gap_s if spans else SETTINGS.overlap_s)


def _best_of_each(
    group: Sequence[TerminalMeasurement], terminals: Sequence[str]
) -> list[TerminalMeasurement]:
    """Where two records of one terminal hold the same fault, the one that shows most of it."""

    def merit(end: TerminalMeasurement) -> tuple[bool, bool, bool, float, float]:
        return (
            end.prefault_until_s is not None,
            end.waveforms.voltages_v is not None,
            not end.waveforms.filtered,
            min(end.waveforms.rate_hz * end.waveforms.cycle_s, 32),  # more samples add nothing
            end.steady_until_s - end.inception_s,
        )

    by_terminal = ([end for end in group if end.waveforms.terminal == name] for name in terminals)
    firsts = ({end.waveforms: end for end in reversed(own)}.values() for own in by_terminal if own)
    return [max(own, key=merit) for own in firsts]


def _fault(ends: Sequence[TerminalMeasurement]) -> Fault:
    if any(end.was_in_service for end in ends):  # the other end's conductor may have parted
        ends = [replace(e, switch_on_to_fault=False) if e.switch_on_to_fault else e for e in ends]
    # Quantities measured against the load before the fault are better than estimated ones.
    best = [end for end in ends if end.switch_on_to_fault]
    best = best or [end for end in ends if end.prefault_until_s is not None] or list(ends)
    best = [end for end in best if end.waveforms.earth_currents] or best
    fault_type = select_phases([end.superimposed for end in best])
    return Fault(fault_type, {end.waveforms.terminal: end for end in ends})


def _in_step(
    end: TerminalMeasurement, fault: Fault, evolved: FaultType | None
) -> TerminalMeasurement:
    others = [other for other in fault.measurements.values() if other is not end]
    inception_s = end.inception_s
    if any(each.gradual for each in (end, *others)) and inception_s > 0:
        inception_s = min(inception_s, max(fault.start_s - end.zero_s, 0.0))
    changes_s = [
        other.zero_s + other.steady_until_s - end.zero_s - 0.5 / end.waveforms.rate_hz
        for other in others
        if other.steady_until_event
    ]
    changes_s += [o.zero_s + o.inception_s - end.zero_s for o in others if o.switch_on_to_fault]
    earliest_s = end.inception_s + end.settling_s + 1 / end.frequency_hz
    until_s = min([end.steady_until_s, *(t for t in changes_s if t > earliest_s)])
    prefault_s = end.prefault_until_s
    if prefault_s is not None and prefault_s > inception_s:
        prefault_s = inception_s if inception_s * end.frequency_hz >= 1 else None
    return replace(
        end,
        fault_type=fault.fault_type,
        evolved_type=evolved,
        inception_s=inception_s,
        steady_until_s=until_s,
        prefault_until_s=prefault_s,
    )
