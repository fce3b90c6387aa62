"""The thresholds of fault location from phasors, each with its reason."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class LocationSettings:
    """Values ending in `_pu` are in line lengths, except for voltages."""

    # Which terminals can be used.
    plausible_voltage_pu: tuple[float, float] = (0.7, 1.3)  # no line is run outside this
    min_voltage_balance: float = 0.75  # between phases; a lost phase leaves 0.58
    dead_ct_share: float = 0.01  # of the other phases' currents

    # Phasor windows.
    window_cycles: float = 1.5  # enough to separate a decaying offset from the fundamental
    min_window_cycles: float = 0.85  # below this the two cannot be separated at all
    relay_filter_cycles: float = 1.25  # that a relay's own filter takes to pass a step
    guard_cycles: float = 0.08  # the error of inception and clearing times
    step_cycles: float = 0.125
    max_windows: int = 32
    prefault_cycles: float = 2.0
    strong_current_share: float = 0.5  # of its peak: where a growing or fading fault is measured

    # Alignment of the terminals.
    gradual_clock_gap_s: float = 0.5  # clocks this close are better than a slow fault's inception
    alignment_points: int = 501  # along the line, when there is no load to align by
    max_load_mismatch: float = 0.15  # of the voltage; VTs and line data explain no more
    weak_fault_mismatch: float = 0.02  # below this, a fault's first window can serve as the load
    min_fault_growth: float = 1.5  # of the negative-sequence current after that window
    weak_unbalance: float = 0.02  # V2/V; below it, load drift hides the positive-sequence change

    # Power balance before the fault, which shows a wrong CT ratio.
    max_lost_power_share: float = 0.22  # losses and instruments reach 14% on field records
    min_power_factor: float = 0.3  # less may be only charging and losses
    min_load_a: float = 10.0  # line CTs are rated for hundreds of amperes

    # Multi-ended location.
    min_differential_share: float = 0.3  # of the through current; internal faults give nearly 1
    zero_sequence_unevenness: float = 1.5  # soil changes along a line more than its towers do
    max_zero_sequence_weight: float = 0.5  # for the same reason
    max_off_line_pu: float = 0.1  # further out, the terminals do not fit one line
    disagreement_share: float = 0.5  # of the gap to a second method, which has its own errors

    # Single-ended location.
    reach_pu: tuple[float, float] = (-0.5, 3.0)  # further out the equations mean nothing
    on_line_margin_pu: float = 0.02
    min_share_on_line: float = 0.03  # of the draws; with fewer the fault is external
    unknown_infeed_share: float = 0.5  # of Rf: its error when neither load nor source is known
    max_overreach_pu: float = 0.4  # that infeed and line data add near the far end
    min_overreach_width_pu: float = 0.25  # the narrowest interval for such a fault
    series_capacitor_pu: float = 0.35  # half of the 70% of X1 that a capacitor may cancel

    # The remote source is drawn between a typical one and the local one. Spreads are one sigma.
    source_angles_rad: tuple[float, float] = (math.radians(60), math.radians(89))  # inductive
    typical_fault_level_ka: float = 12.0
    typical_source_angle_rad: float = math.radians(83)
    local_size_weight: float = 0.8  # the ends of a line tend to be alike in strength
    local_angle_weight: float = 0.3  # and less so in angle
    source_size_spread: float = 0.8  # logarithmic: within a factor of four, nine times in ten
    source_angle_spread_rad: float = math.radians(3)
    known_size_spread: float = 0.15  # a stated source still changes with what is in service
    known_angle_spread_rad: float = math.radians(1)
    # How often a far end that takes power is only a load, up to each voltage in kV.
    radial_shares: tuple[tuple[float, float], ...] = ((72.5, 0.65), (170.0, 0.1), (math.inf, 0.03))

    # Errors, as bounds that hold nine times in ten.
    draws: int = 96
    ratio_error: float = 0.01  # a 5P CT; a protection VT is no better
    angle_error_rad: float = 0.01
    saturated_error: float = 0.15  # of a saturated CT, in size and in angle
    arc_variation: float = 0.1  # of Rf, which changes as the arc lengthens
    assumed_capacitance_error: float = 0.25
    # The next four are multiples of the line file's stated uncertainty.
    r1_error: float = 1.0  # the conductor's temperature
    x0_error: float = 1.3  # the earth return is known less well
    r0_error: float = 2.0  # and its resistance least well
    unevenness: float = 0.25  # real lines are not uniform or fully transposed

    # The arc voltage.
    arc_skip_cycles: float = 0.25  # after inception, while travelling waves and CVTs still ring
    arc_cycles: int = 6  # more adds nothing, and lets the arc change during the fit
    arc_smoothing_points: int = 3  # passes the 3rd and 5th harmonics, but not the line's ringing
    vt_distortion_share: float = 0.0005  # of the healthy crest: a VT's own harmonics

    # Calibration.
    calibration_prior: float = 0.15  # one sigma of X1, logarithmic; loose, as the data are in doubt
    min_uncertainty_percent: float = 2.0  # instrument errors repeat in every record
    max_misfit_sigmas: float = 4.0  # beyond this a fault has a wrong location or a bad record
    noise_share: float = 1e-3  # of the pre-fault voltage, or of the fault current

    # Reporting
    max_usable_interval_pu: float = 0.6  # a wider one leaves most of the line to patrol


SETTINGS = LocationSettings()
