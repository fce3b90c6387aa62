"""Allowing for a wrong CT ratio, which the load shows but no set of voltages does."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from faultcause.pipeline.location.fix import Fix
from faultcause.pipeline.location.joining import EndsDisagreeError
from faultcause.pipeline.location.measurement import EndPhasors

# Of the power that enters the line. Losses and instruments lose up to 14% of it on field records.
MOST_LOST_SHARE = 0.22
NOTABLE_LOAD = 0.3  # active against apparent power; less may be all charging and losses
LEAST_LOAD_A = 10.0  # a line's CTs are rated for hundreds, and do not measure less

Ends = Mapping[str, EndPhasors]


def allowing_for_ratios(fix: Fix, ends: Ends, locate: Callable[[Ends], Fix]) -> Fix:
    """Where the load did not balance, span the answers with each end's currents put right."""
    loads = {name: end.prefault for name, end in ends.items() if end.prefault}
    if len(loads) < len(ends) or fix.distance_km is None:
        return fix
    loads_va = {n: complex(s.voltage[1, 0] * s.current[1, 0].conjugate()) for n, s in loads.items()}
    watts = [load.real for load in loads_va.values()]
    entering_w, leaving_w = sum(w for w in watts if w > 0), -sum(w for w in watts if w < 0)
    most_w, lost_w = max(entering_w, leaving_w), entering_w - leaving_w
    volts = max(abs(state.voltage[1, 0]) for state in loads.values())
    least_w = max(NOTABLE_LOAD * max(map(abs, loads_va.values())), LEAST_LOAD_A * volts)
    if most_w < least_w or abs(lost_w) < MOST_LOST_SHARE * most_w:
        return fix
    for name, load in loads_va.items():
        if load.real and (factor := 1 - lost_w / load.real) > 0:
            with suppress(EndsDisagreeError):
                fix = _spanning(fix, locate({**ends, name: ends[name].currents_times(factor)}))
    unbalanced = (
        f"Before the fault {3e-6 * entering_w:.3g} MW entered the line and {3e-6 * leaving_w:.3g} "
        "MW left it. Unless a load is tapped off it, a CT ratio is wrong, and the interval allows "
        "for that; current_scale in the line file corrects it."
    )
    return replace(fix, warnings=(*fix.warnings, unbalanced))


def _spanning(fix: Fix, other: Fix) -> Fix:
    here, there = fix.distance_km, other.distance_km
    if here is None or there is None or fix.route != other.route:
        return fix
    distance = replace(here, low=min(here.low, there.low), high=max(here.high, there.high))
    resistance = fix.resistance
    if resistance and other.resistance:
        resistance = replace(
            resistance,
            low_ohm=min(resistance.low_ohm, other.resistance.low_ohm),
            high_ohm=max(resistance.high_ohm, other.resistance.high_ohm),
        )
    return replace(fix, distance_km=distance, resistance=resistance)
