"""Which of several sets of currents is the faulted line's, and which voltages go with it."""

from collections.abc import Sequence

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.channel_check import Survey
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.core import Complexes, Floats, Line

_DISTURBED = 0.1  # a rise of this share of a set's own peak is more than load wander
_INTERRUPTED = 2.0  # a breaker that cuts the fault current is as good as twice the current
_OWN_INPUT = 3.0  # a relay gives the plain name, IA, to the current that it protects
_NAMED_AS_LINE = 3.0
_LOW_SIDE = 0.2  # about the ratio of a transformer
_NOT_THE_LINE = 0.02
_RIVAL = 0.8  # sets nearer than this are not told apart by their size
_SAME = 0.05  # two CTs of one current agree this well
_PLAIN_PATTERNS = ("i§", "il§", "i_§", "i §")
_SEL_BREAKERS = {"i§w", "i§x"}
_SEL_REMOTE_AND_TOTAL = ("i§x", "i§y", "i§t")  # beside a local I§L, in line differential relays
_LIVE_VOLTAGE = 0.2  # of the highest set: less is pick-up on a spare input, or another level


def rank_feeders(survey: Survey, sets: Sequence[PhaseSet], line: Line | None) -> list[PhaseSet]:
    """The set that carries the fault, followed by any that the signals cannot tell from it."""
    if len(sets) == 1:
        return list(sets)
    weights = [_name_weight(survey, phase_set, sets, line) for phase_set in sets]
    if not survey.has_cycles:
        return [sets[int(np.argmax([survey.swing(s) for s in sets] * np.array(weights)))]]
    phasors = [survey.phases(phase_set) for phase_set in sets]
    scores = np.array([_fault_current_a(currents) for currents in phasors]) * weights
    if not scores.any():
        return [sets[int(np.argmax(weights))]]
    near = [int(i) for i in np.flatnonzero(scores >= _RIVAL * scores.max())]
    best = int(scores.argmax())
    rivals = [i for i in near if not _is_same(phasors[i], phasors[best])]
    first = min(set(near) - set(rivals))
    return [sets[i] for i in (first, *rivals)]


def facing_fault(survey: Survey, sets: Sequence[PhaseSet], voltages: PhaseSet) -> list[PhaseSet]:
    """Those sets whose current flows from the bus to the fault; all of them if none does."""
    volts = survey.phases(voltages)

    def is_forward(phase_set: PhaseSet) -> bool:
        currents = survey.phases(phase_set)
        peak = int(np.abs(currents).max(axis=0).argmax())
        power = (volts * currents.conj()).sum(axis=0)
        change = power[peak] - power[0]
        return bool(change.real + change.imag > 0)

    return [phase_set for phase_set in sets if is_forward(phase_set)] or list(sets)


def second_breaker(survey: Survey, chosen: PhaseSet, sets: Sequence[PhaseSet]) -> PhaseSet | None:
    """The other half of a line's current, where a relay records its two breakers apart."""
    other = next((s for s in sets if {s.pattern, chosen.pattern} == _SEL_BREAKERS), None)
    if other is None or not survey.has_cycles:
        return None
    mine, theirs = np.abs(survey.phases(chosen)), np.abs(survey.phases(other))
    row = int(mine.max(axis=1).argmax())
    # The second input may be another circuit's, which goes on when this one has tripped.
    return None if _is_cut_off(mine[row]) and theirs[row].min() > 0.3 * theirs[row, 0] else other


def choose_voltages(
    survey: Survey, sets: Sequence[PhaseSet], currents: PhaseSet, line: Line | None
) -> PhaseSet:
    """The set at the line's voltage level that is named like the currents, or else dips most."""
    if len(sets) == 1 or not survey.has_cycles:
        return sets[0]
    magnitudes = {s: np.abs(survey.phases(s)) / (3**0.5 if s.between_phases else 1) for s in sets}
    levels = {s: float(np.median(found.max(axis=1))) for s, found in magnitudes.items()}
    highest = max(levels.values())
    peak = int(np.abs(survey.phases(currents)).max(axis=0).argmax())
    own_words = _tokens(survey, currents)

    def merit(phase_set: PhaseSet) -> tuple[bool, bool, bool, bool, int, float]:
        level, found = levels[phase_set], magnitudes[phase_set]
        whole = found.max(axis=1).min() > 0.5 * level  # not a lone synchronising input
        return (
            line is not None and 0.6 < level * 3**0.5 / (line.nominal_kv * 1e3) < 1.4,
            bool(whole and (level > _LIVE_VOLTAGE * highest or level > 1e3)),
            not names.is_elsewhere(_label(survey, phase_set)),
            not phase_set.between_phases,
            len(own_words & _tokens(survey, phase_set)),
            round(1 - float(found[:, peak].min()) / max(level, 1e-9), 1),
        )

    return max(sets, key=merit)


def _fault_current_a(currents: Complexes) -> float:
    """How far a phase current or the residual rose above its first cycle."""
    magnitudes = np.abs([*currents, currents.sum(axis=0)])
    rises = magnitudes.max(axis=1) - magnitudes[:, 0]
    if rises.max() < _DISTURBED * magnitudes.max():
        return 0.0
    cut = _is_cut_off(magnitudes[int(rises[:3].argmax())])
    return float(rises.max()) * (_INTERRUPTED if cut else 1.0)


def _is_cut_off(sizes_a: Floats) -> bool:
    """After its peak, a phase's current falls far below both that and its load."""
    peak = int(sizes_a.argmax())
    none_a = min(0.05 * sizes_a[peak], max(0.3 * sizes_a[0], 0.002 * sizes_a[peak]))
    return bool(sizes_a[peak:].min() < none_a)


def _is_same(first: Complexes, second: Complexes) -> bool:
    return bool(np.abs(first - second).max() <= _SAME * np.abs(second).max())


def _name_weight(
    survey: Survey, phase_set: PhaseSet, sets: Sequence[PhaseSet], line: Line | None
) -> float:
    label = _label(survey, phase_set)
    differential_relay = any(other.pattern == "i§l" for other in sets)
    if differential_relay and phase_set.pattern in _SEL_REMOTE_AND_TOTAL:
        return _NOT_THE_LINE
    if names.is_computed(label) or names.is_elsewhere(label):
        return _NOT_THE_LINE
    if names.is_low_side(label):
        return _LOW_SIDE
    if line and len(line.name) > 3 and names.fold(line.name) in names.fold(label):
        return _NAMED_AS_LINE
    return _OWN_INPUT if phase_set.pattern in _PLAIN_PATTERNS else 1.0


def _label(survey: Survey, phase_set: PhaseSet) -> str:
    channel = survey.record.analog[phase_set.present[0]]
    return f"{channel.name} {channel.circuit}"


def _tokens(survey: Survey, phase_set: PhaseSet) -> frozenset[str]:
    return names.tokens(_label(survey, phase_set))
