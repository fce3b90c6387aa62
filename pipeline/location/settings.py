"""The thresholds of fault location from phasors, each with its reason."""

import math
from typing import NamedTuple

from faultcause.pipeline.core import LIGHT_KM_PER_S


class LocationSettings(NamedTuple):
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
    min_steady_windows: int = 5  # half a cycle of starts, in which a swing would show
    strong_current_share: float = 0.5  # of its peak: where a growing or fading fault is measured

    # Alignment of the terminals.
    gradual_clock_gap_s: float = 0.5  # clocks this close are better than a slow fault's inception
    alignment_points: int = 501  # along the line, when there is no load to align by
    max_load_mismatch: float = 0.15  # of the voltage; VTs and line data explain no more
    weak_fault_mismatch: float = 0.02  # below this, a fault's first window can serve as the load
    min_fault_growth: float = 1.5  # of the negative-sequence current after that window
    weak_unbalance: float = 0.02  # V2/V; below it, load drift hides the positive-sequence change

    # Multi-ended location.
    min_differential_share: float = 0.3  # of the through current; internal faults give nearly 1
    gross_misfit: float = 8.0  # mean square, in sigmas: the ends are then taken one by one
    max_off_line_pu: float = 0.1  # further out, the terminals do not fit one line
    faulted_phase_share: float = 0.1  # of the largest current into the fault
    interval_reach_sigmas: float = 6.0  # beyond which a fit has no weight worth counting
    warning_probability: float = 0.8

    # The estimator's iterations. Steps are in its dimensionless unknowns.
    max_iterations: int = 10
    max_step: float = 0.7  # a factor of two, over which the equations are still nearly linear
    converged_step: float = 0.02  # leaves an error of its square
    factor_step: float = 0.1  # enough for the factors that the line check reports
    negligible_log_weight: float = 6.0  # behind the best fit
    negative_resistance_share: float = 0.01  # of |Z1|, that errors may take off a resistance
    max_misfit: float = 2.0  # mean square, in sigmas; right records give well under 1

    # Noise that no unknown explains. These and all that follow are one sigma.
    noise_floor: float = 1e-4  # of the nominal voltage, and of the fault current
    min_noise_a: float = 0.05
    # Of the load current and its voltage drop; CTs err more at light load.
    load_noise: float = 0.005
    load_noise_drop: float = 0.1  # of the voltage, added to that drop: induction from other lines
    charging_noise_ratio: float = 4.0  # charging counts this much more: its phases are unequal
    change_noise: float = 0.001  # of the fault's change in voltage or current
    # Of an arc, and of the loop of two unequal arcs.
    fault_angles_rad: tuple[float, float] = (0.03, 0.2)
    air_km_per_s: float = 0.975 * LIGHT_KM_PER_S  # 1/√(L1·C1): the flux inside conductors slows it
    air_velocity_sigma: float = 0.025
    steady_arc_a: float = 200.0  # a smaller arc goes out and restrikes, which shifts its current
    max_restrike_factor: float = 6.0  # on the arc's angle
    footing_angle_rad: float = 0.25  # earth wires make a tower's footing inductive
    footing_x_ohm: float = 0.3  # but by no more than this

    # The estimator's priors when all is as stated. Pairs are a gain and an angle in radians.
    common_instrument_sigmas: tuple[float, float] = (0.004, 0.004)
    phase_instrument_sigmas: tuple[float, float] = (0.004, 0.002)
    transient_sigma: float = 0.002  # of the change: CVT transients, and CTs far from their load
    transient_windows: int = 8  # a cycle of starts; with fewer, that error is so much larger
    saturated_sigmas: tuple[float, float] = (0.07, 0.4)  # of a mildly and a heavily saturated CT
    clock_sigmas_rad: tuple[float, float] = (0.5, 0.001)  # the first guess, and the drift
    min_reactor_var: float = 2e6  # nobody compensates a line that charges with less
    unlisted_reactor_sigma: float = 0.3  # of the line's charging, at each end
    listed_reactor_sigma: float = 0.02
    max_uneven_percent: float = 10.0  # worse data do not make the line itself more uneven
    side_errors: tuple[float, float] = (0.4, 0.6)  # of Z1 and Z0, times the stated uncertainty
    asymmetry_error: float = 0.25  # likewise: between a fully and a never transposed line
    typical_mutual_share: float = 0.6  # Z0m / Z0 of two circuits on one tower
    # Its I0: a share of our mean I0, as between the same buses; and any phasor, as a share of ours.
    parallel_sigmas: tuple[float, float, float] = (0.7, 0.15, 0.15)
    unknown_parallel_sigma: float = 0.5  # from one end: its I0 as a share of ours
    known_parallel_share: float = 0.05  # of that, where the file says how it is connected
    bank_sigmas: tuple[float, float] = (0.02, 0.07)  # a listed bank's reactance and varistor level
    bank_transient_sigma: float = 0.05  # of its reactance: subsynchronous swings and offsets
    typical_compensation: float = 0.4  # of X1, for a bank that the file does not list
    typical_protective_level_ka: float = 4.0  # a little over twice a usual rated current
    typical_bank_sigma: float = 0.4  # logarithmic, of both
    min_compensated_kv: float = 200.0
    min_compensated_km: float = 60.0

    # What else may be the case, with its odds against all being as stated.
    rough_odds: float = 0.05
    rough_uncertainty_percent: float = 30.0
    slip_odds: float = 0.02
    slip_sigma: float = 0.8  # logarithmic: miles are 0.5, and secondary ohms about 2
    poor_record_odds: float = 0.03
    poor_record_factor: float = 6.0  # on the noise and the transient errors
    saturation_odds: float = 0.02  # that the detector missed
    ratio_odds: float = 0.005
    wrong_ct_sigma: float = 0.5  # logarithmic: a wrong tap
    wrong_vt_sigma: float = 0.1  # a larger error shows against the nominal voltage
    tapped_load_odds: float = 0.02
    tapped_load_share: float = 0.3  # of the line's load
    untransposed_odds: float = 0.2
    untransposed_sigma: float = 0.08  # of X1: the mutual reactances of a flat line differ so
    # Of Z1 and Z0, as one phase of such a line sees them.
    untransposed_side_sigmas: tuple[float, float] = (0.05, 0.06)
    parallel_odds: float = 0.1  # double circuits are common, and their coupling is seldom stated
    switched_odds: float = 0.1  # of a listed reactor or capacitor
    bypassed_sigma: float = 2.0  # logarithmic, of the bank's reactance and level
    unlisted_capacitor_odds: float = 0.003

    # The line check.
    refuting_probability: float = 0.97  # over all hypotheses
    suspect_probability: float = 0.3  # from which a location allows for a wrong length
    refuting_sigmas: float = 2.5  # beyond the file's tolerance
    min_tolerance_percent: float = 5.0  # a smaller error is not worth calling a file wrong
    x0_tolerance: float = 2.5  # times that of X1: soil and earth wires change with the season
    determined_sigma: float = 0.12  # logarithmic; a rougher factor is not reported
    max_sum_error: float = 0.35  # logarithmic: of the two single-ended distances against the length
    max_method_gap_pu: float = 0.1  # between single-ended methods, for such a sum to count
    max_length_error: float = 0.27  # logarithmic: of the length that the charging current gives
    # More than any slip of units gives: a cable that is not marked as one.
    cable_charging_factor: float = 3.5
    min_reactor_kv: float = 300.0  # overhead lines below this seldom have reactors
    max_travel_time_error: float = 0.15  # logarithmic: sag, and a cable's velocity
    setting_match: float = 0.04  # logarithmic: settings and files are copied from the same data
    slip_match: float = 0.12  # logarithmic: how near a factor must be to name a slip
    secondary_factor: float = 1.9  # VT ratio over CT ratio is seldom less
    # L1 of overhead lines and of cables, from large bundles to thin single conductors.
    usual_mh_per_km: tuple[tuple[float, float], ...] = ((0.65, 1.6), (0.22, 0.8))
    possible_mh_per_km: tuple[tuple[float, float], ...] = ((0.5, 1.9), (0.15, 1.5))
    possible_margin: float = 1.15  # that those bounds leave; a greater stated uncertainty adds more

    # Single-ended location.
    reach_pu: tuple[float, float] = (-0.5, 3.0)  # further out the equations mean nothing
    on_line_margin_pu: float = 0.02
    min_share_on_line: float = 0.03  # of the draws; with fewer the fault is external
    sure_share_on_line: float = (
        0.9  # with fewer, a fault that did not trip the line may be external
    )
    cleared_cycles: tuple[float, float] = (1.5, 30.0)  # that a neighbour's protection takes
    cable_burst_cycles: float = 4.0  # for which a fault in a cable may burn and clear itself
    unknown_infeed_share: float = 0.5  # of Rf: its error when neither load nor source is known
    max_overreach_pu: float = 0.4  # that infeed and line data add near the far end
    min_overreach_width_pu: float = 0.25  # the narrowest interval for such a fault
    # Of X1: a reverse fault shows all of it, and a capacitive source less.
    min_behind_share: float = 0.85
    bypass_share: float = 0.12  # of the faults in which a varistor conducts, its gap fires too
    zero_source_spread: float = 0.5  # logarithmic: a source's Z0 about its Z1
    # More steps, as an unrecorded circuit's current depends on the distance.
    parallel_iterations: int = 4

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
    # Multiples of the file's stated uncertainty: all impedances together, then R1 (temperature),
    # Z0 (the earth return), R0 (known least well) and C.
    constant_errors: tuple[float, ...] = (1.0, 1.0, 1.3, 1.5, 1.0)
    unevenness: float = 0.25  # real lines are not uniform or fully transposed

    # The arc voltage.
    least_arc_v_per_kv: float = 4.0  # 1 kV a metre, over horns half an insulator string apart
    arc_skip_cycles: float = 0.19  # after inception, while the recorder's filter settles
    arc_least_cycles: float = 1.25  # fewer points cannot tell the arc from the noise's model
    arc_cycles: int = 5  # more adds nothing, and lets the arc change during the fit
    least_third_in_fall: float = 0.5  # of the 1st; raw samples have 1 to 3, and filtered under 0.2
    arc_noise_order: int = 6  # three frequencies: the line's ringing, and the grid's 5th and 7th
    typical_k0: float = 0.7  # it nearly cancels, since L is fitted with the same current
    least_arc_response: float = 0.08  # of an arc's voltage, which must come through the fit
    arc_mismatch_share: float = 0.15  # of a harmonic: a CVT and a CT do not pass it alike
    vt_harmonic_share: float = 0.0003  # of the healthy crest: a VT's own distortion
    slow_arc_share: float = 0.2  # of the crest current; below it, a slow arc acts as a resistor
    most_arc_share: float = 0.15  # of the healthy crest; a larger reading is a CT's or VT's error
    # Below this, nearly all VTs are inductive. Stored models read it too, and learned from no line
    # between 69 and 110 kV: a value outside that range needs new feature names.
    least_cvt_kv: float = 90.0
    most_retained_for_division: float = 0.6  # with more voltage left, too little of an arc arrives
    flux_margin_share: float = 0.3  # of the flux's swing; nearer its limits a CT may be saturated
    offset_cycles: tuple[float, float] = (1.25, 6.25)  # decay times that span a DC offset's
    most_desaturated_misfit: float = 0.15  # of the current's crest
    arc_agreement_sigmas: float = 2.0  # a fit further below the surest arc saw something else

    # Calibration.
    confirmed_sigma_pu: float = 0.003  # a patrol's distance is good to about a span
    max_confirmed_sigmas: float = 4.0  # further from the fault's own fit, it is taken as a mistake
    # Logarithmic, for R1, X1, R0, X0 and C: a constant that is known less well stays as it was.
    calibrated_sigmas: tuple[float, ...] = (0.15, 0.06, 0.15, 0.08, 0.1)
    min_uncertainty_percent: float = 2.0  # instrument errors repeat in every record
    min_faults: int = 3  # a large change that rests on fewer gets a warning

    # Reporting
    max_usable_interval_pu: float = 0.6  # a wider one leaves most of the line to patrol


SETTINGS = LocationSettings()
