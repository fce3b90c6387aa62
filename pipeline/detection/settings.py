"""The thresholds of fault detection."""

from typing import NamedTuple


class DetectionSettings(NamedTuple):
    """Voltages in `_pu` are per unit of the healthy voltage, and currents per unit of the load."""

    # Sliding DFT
    retune_share: float = 0.002  # a frequency this far off leaks 0.1% into the negative sequence
    max_frequency_offset_share: float = 0.1  # more is a phase jump or ringing
    noise_fundamental_share: float = 0.33  # of the power; noise has 0.13, a half-cycle fault 0.5
    noise_roughness: float = 8.0  # power past the notch filter over the fundamental; noise has 40
    max_noise_share: float = 0.02  # of the largest current, unless broadband noise explains more
    resolution_share: float = 1e-4  # of the largest current: a 16-bit recorder, a third full
    converter_steps: float = 0.4  # the phasor that a flickering last bit can make

    # Breaker state
    dead_current_pu: float = 0.04  # above the error in the sum of two breakers' CTs
    ct_tail_share: float = 0.002  # of the largest current: what a CT's decaying tail leaks
    reactor_share: float = 0.1  # a shunt reactor's current against the load, or a fault's
    load_balance: float = 0.5  # the smallest phase current over the largest, in an ordinary load
    dead_voltage_pu: float = 0.5  # the live phases hold one open phase at 0.1 to 0.3
    live_voltage_pu: float = 0.75
    full_voltage_pu: float = 0.85
    energised_share: float = 0.3  # of the highest voltage, which ringing may have doubled
    voltage_unbalance: float = 0.1  # V2/V1; several times what a grid in service shows
    ringing_slip_rad: float = 0.2  # a cycle: 1.6 Hz, more than any grid deviates
    min_ringing_cycles: int = 4  # the phase jump of a fault is over sooner
    ringing_decay_share: float = 0.004  # the least that it loses in that time
    max_beat_cycles: int = 25  # of a shunt reactor that rings 2 Hz from the grid
    min_open_cycles: float = 1.5  # a fault's current may cancel the load for a moment
    min_live_cycles: int = 3  # longer than pole scatter, or the time to a restrike
    min_remote_live_cycles: int = 10  # longer than the crest of a shunt reactor's beat
    pole_count_cycles: int = 10  # mostly after the slowest pole has opened, and before a reclose
    remote_retrip_cycles: int = 30  # zone 2 time
    remote_reclose_step_pu: float = 0.15  # in the live phases; a timed trip makes no step
    live_phase_fault_share: float = 0.4  # of a fault's current, by which the live phases differ
    remote_reclose_step_v_pu: float = 0.4  # faster than the beat of a ringing line
    min_dead_time_cycles: int = 8  # no reclose is quicker
    closing_transient_s: float = 1.0

    # Pickup: the least departure from the reference that starts a disturbance
    pickup_rise_pu: float = 0.2  # load varies by less
    pickup_unbalance_pu: float = 0.03  # above CT mismatch
    pickup_voltage_pu: float = 0.06  # above tap changes and switched capacitors

    # Extent of a disturbance; shares are of its peak
    dropout_share: float = 0.12  # what is left is changed load, or a remote open pole
    dropout_share_with_load: float = 0.36  # where the load is unknown, and not subtracted
    onset_share: float = 0.25
    first_stage_share: float = 0.04  # less is leakage, too small to measure the fault by
    fading_share: float = 0.65  # left 1.5 cycles before its end, where a fault is still whole
    step_growth: float = 2.5  # within a cycle; no gradual fault grows so fast
    load_settling_cycles: int = 3
    load_pickup_cycles: int = 4  # for the poles to close and the surge to pass
    idle_current_pu: float = 0.15  # only charging current is left
    steady_load_share: float = 0.2  # change over one cycle
    reference_load_share: float = 0.05  # the same, of a load that is fit to be the reference
    load_unbalance: float = 0.15  # 3·I0 or I2 over I1
    continuation_growth: float = 1.25  # with less, the rest of a disturbance is not judged again
    max_disturbances: int = 200  # keeps the time linear on a record of an arc furnace

    # Bursts
    burst_search_cycles: int = 12
    burst_remainder_share: float = 0.3  # of its peak, two cycles later; inrush decays slower
    burst_polarity: float = 0.5  # net over total charge in half a cycle; a ringing current has less
    burst_over_noise: float = 8.0
    burst_other_phase_share: float = 0.65  # two phases give 1; an earth fault returns 0.5 in each
    burst_pu: float = 1.0  # of the load's peak, to be a fault
    naming_burst_pu: float = 0.5  # the same, to name the phase of a fault found otherwise
    burst_voltage_pu: float = 0.05  # a fault's burst moves the voltage by more; a bad sample, not
    burst_earth_share: float = 0.3
    neutral_swing_pu: float = 0.2  # RMS over a cycle; the pole scatter of switching gives less
    neutral_swing_cycles: int = 6

    # Rules: voltages
    dip_pu: float = 0.05  # more than switching a load or a capacitor causes
    clear_dip_pu: float = 0.1
    deep_dip_pu: float = 0.15  # more than a motor start or inrush is allowed to cause
    displacement_pu: float = 0.15  # V0, as earth-fault relays on unearthed systems are set
    least_dip_pu: float = 0.01  # that a fault causes, even beside a strong source
    residual_voltage_pu: float = 0.01  # the rise of V0 that an earth fault's current causes
    standing_voltage_unbalance: float = 0.01  # V2/V1, which a transmission grid stays under
    max_motor_dip_pu: float = 0.4  # with less voltage a motor stalls, and contactors drop out
    max_displacement: float = 1.6  # V0/V1; an earth fault gives 1, induction on a dead line more
    min_primary_v: float = 1e3  # to earth; a lower voltage may be a secondary value
    max_four_wire_v: float = 25e3  # to earth; above it no load returns through a neutral

    # Rules: currents
    slight_change_pu: float = 0.1  # more than load varies in a few cycles
    marked_change_pu: float = 0.3  # more than one customer switches
    self_clearing_rise_pu: float = 0.5  # within one cycle; a capacitor's ringing has less
    large_rise_pu: float = 1.0
    surge_pu: float = 2.0  # an overload adds less
    standing_surge_pu: float = 4.0
    unbalanced_change: float = 0.4  # of the rise; unbalanced faults give about 1, and load 0
    new_residual_factor: float = 5.0  # times the residual that single-phase loads drew before
    residual_pu: float = 0.1
    four_wire_residual_pu: float = 0.5
    phase_ratio: float = 1.5  # the largest phase current over the next; no load has this
    sequence_unbalance: float = 0.2  # I0 or I2 over I1; no transmission load has this
    reactive_power_factor: float = 0.2
    load_power_factor: float = 0.8  # a fault that leaves most of the voltage has less
    max_load_step_a: float = 1500.0  # that a line picks up at once
    max_load_rise_a: float = 3000.0  # on a transmission line, whatever the voltage does
    max_load_a: float = 5000.0  # above the rating of a line's switchgear
    min_short_circuit_a: float = 300.0  # of the weakest source that feeds a line
    max_source_ohm: float = 400.0  # the same, at high voltages
    standing_over_noise: float = 25.0  # hum on a dead line is smaller, and any fault larger
    held_unbalance: float = 0.5  # of the current, in a load that protection lets stand
    max_fault_ohm: float = 20e3  # twenty times that of dry wood
    inrush_second_harmonic: float = 0.15  # as transformer relays restrain on
    min_fundamental_share: float = 0.2  # of the power; a fully offset fault current has a third
    idle_fundamental_share: float = 0.45  # the same with the mean removed; a fault has over half

    # Rules: durations
    lasting_cycles: int = 2  # a step of any size disturbs one cycle's phasors, and poles scatter
    standing_cycles: int = 3  # a switching transient unbalances the phasors for less
    closing_surge_cycles: float = 1.5
    inrush_cycles: int = 6  # a saturating CT recovers sooner
    max_three_phase_cycles: int = 12  # protection seldom allows a three-phase fault longer
    closing_trip_s: float = 0.4  # switch-on-to-fault protection and zone 2 trip sooner
    max_three_phase_s: float = 0.5  # even backup protection clears a three-phase fault sooner
    protection_time_s: float = 1.0  # protection ends a fault sooner, an operator a load later

    # Inception and other instants
    max_samples_per_cycle: int = 256  # finer samples add noise, but no useful precision
    sure_change_share: float = 0.15  # of the peak change: well clear of precursors
    first_change_share: float = 0.01
    zero_signal_share: float = 0.04  # of what follows within three cycles
    closing_surge_factor: float = 1.5  # times the largest sample of noise
    closing_steps: float = 4.0  # of the converter; its last bit flickers on a dead line
    max_pretrigger_s: float = 1.0
    flowing_slope_share: float = 0.25  # of the steepest slope in the last cycle of current
    unsettled_share: float = 0.3  # change from cycle to cycle, against the fault current
    min_step_share: float = 0.04  # the same, for a step that ends the steady interval
    min_steady_samples: int = 6  # longer than the sine of a step stays near zero
    max_chance_steady_samples: int = 12  # a bouncing contact can look steady this long
    max_lag_cycles: int = 10  # to go back past a self-clearing fault
    precursor_share: float = 0.04  # of the fault's level; a pulse shows little in a phasor
    interrupted_share: float = 0.15  # of a phase's current; a saturated CT's tail is smaller
    faulted_phase_share: float = 0.3  # of the largest change of current
    quiet_level: float = 0.3  # of pickup
    relay_filter_cycles: float = 1.0  # a relay's filter shows an opening this much early

    # Measurement
    phase_selection_cycles: int = 2
    min_fit_cycles: float = 1.25  # fewer cannot tell an offset from the wave
    frequency_cycles: int = 8
    drift_pu_per_cycle: float = 0.1  # five times what a frequency error of 0.15 Hz adds
    grown_level: float = 20.0  # times pickup: enough to tell the fault type by
    spread_change_share: float = 0.3  # the least that a fault changes a new phase by
    saturation_second_harmonic: float = 0.12  # neither an arc nor an offset explains so much
    saturation_cycles: int = 5  # the offset that saturates a CT is gone by then
    clipped_share: float = 0.002  # a flat crest stays this near the largest sample
    clipped_cycles: float = 0.1  # five times as long as a sine does
    clipped_over_noise: float = 50.0  # a smaller current has flat crests from rounding alone

    # Phase selection and direction
    three_phase_ratio: float = 0.25  # ΔI2/ΔI1 through unequal arcs; two phases to earth give 0.3
    weak_infeed_ratio: float = 0.3  # ΔI1/ΔI0
    sequence_dip_pu: float = 0.12  # far above the errors of the VTs
    earth_current_share: float = 0.1  # 3·I0 over the phase current; CT errors give less
    earth_voltage_ratio: float = 0.15  # ΔV0/ΔV2
    min_earth_voltage_ratio: float = 0.02  # with less, a residual current is a saturating CT's
    min_displacement_pu: float = 0.05
    full_displacement_pu: float = 0.6  # then V0 lies within 53° of the faulted phase
    displacement_ratio: float = 0.4  # V1 and V2 over V0; a solidly earthed system gives 1
    displacement_lag_deg: float = 25.0  # between resistance earthing (0°) and isolated (to 90°)
    source_angle_deg: float = 70.0
    min_directional_dip_pu: float = 0.002  # less has no usable angle
    distortion_share: float = 0.1  # of the fundamental, beside the offset: a CT saturates
    min_energy_share: float = 0.3  # net over total superimposed energy, to tell a direction
    min_torque: float = 0.3  # the cosine of the angle from the source impedance

    # A relay's filter that the file does not declare
    third_harmonic_samples_per_cycle: float = 11.5  # with fewer, raw samples lack it too
    sharp_edge_share: float = 0.5  # 3rd harmonic over 1st; a raw voltage's fall has 1 to 3
    filter_gap_share: float = 0.4  # 3rd harmonic over its neighbours; raw edges have about 1
    ramp_lead_cycles: float = 0.6  # puts the ramp before a clearing in the middle of the window

    # One fault at several terminals
    overlap_s: float = 0.02
    max_record_gap_s: float = 0.2  # too short for a reclose
    just_closed_s: float = 0.2

    # Auto-reclose
    min_dead_time_s: float = 0.12  # the arc's path needs longer to deionise
    max_dead_time_s: float = 120.0  # the slowest automatic schemes; an operator takes longer
    max_unseen_dead_time_s: float = 30.0  # where nothing shows that the breaker opened
    reclaim_s: float = 1.0  # a fault or an opening this soon after a reclose is its failure
    trip_delay_s: float = 0.3  # a breaker that stays closed this long did not trip for the fault
    max_self_clearing_cycles: float = 5.0  # in a cable or across an insulator
    min_breaker_cycles: float = 1.5  # no breaker clears a fault faster
    breaker_current_factor: float = 20.0  # times a dead current, in a fault that needs a breaker
    precursor_s: float = 5.0

    # Secondary arc
    bus_voltage_pu: float = 0.15  # an open phase that stays this near healthy is a bus VT's
    arc_ringing_cycles: int = 2  # the line and a CVT ring this long after the trip
    remote_trip_s: float = 0.5  # the other end may clear in zone 2
    min_arc_cycles: int = 2
    min_no_arc_cycles: int = 5  # a young arc is too short to show
    arc_third_harmonic: float = 0.06  # of the fundamental; a square wave has 0.33
    min_arc_distortion_pu: float = 0.002
    arc_over_noise: float = 2.5  # times the even harmonics, which an arc does not make
    arc_sustained_share: float = 0.85  # of the distortion a cycle before; ringing loses more
    min_arc_swing_pu: float = 0.005
    arc_swing_share: float = 0.35  # of the largest voltage; induction by load varies less
    recovery_voltage_pu: float = 0.055  # capacitive coupling gives 0.07 to 0.2
    typical_induction_pu: float = 0.03  # by reactive load, where there are no line data


SETTINGS = DetectionSettings()
