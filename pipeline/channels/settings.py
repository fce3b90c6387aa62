"""The thresholds of channel mapping. A share is a fraction of the quantity that its note names."""

from typing import NamedTuple


class ChannelSettings(NamedTuple):
    """Every tunable threshold of the package, with its reason."""

    # Sampling
    fewest_per_cycle: float = 3.6  # SEL events have four samples a cycle, and track the frequency
    envelope_per_cycle: float = 7.5  # beside faster segments, slower ones hold only envelopes
    stamp_error_samples: float = 0.02  # time stamps this near an even grid are only rounded
    longest_hole_cycles: float = 0.3  # a sine through a hole's edges fails near half a cycle
    longest_dc_hole_samples: int = 8
    most_upsampling: int = 4  # joining a fast segment to a long slow one must not fill the memory
    least_skew_rad: float = 1e-3  # less does not change a phasor

    # Nominal frequency
    frequency_error: float = 0.08  # as far as a live system strays; under half of 50 to 60 Hz
    overruling_frequency_error: float = 0.03  # most channels this near overrule a stated one
    band_hz: tuple[float, float] = (12.0, 85.0)
    band_share: float = 0.3  # of a power-frequency channel's AC power
    shortest_spectrum_s: float = 0.045  # fewer cycles leave 50 and 60 Hz alike
    first_spectrum_s: float = 0.15  # nearly always enough, and before an opened line rings
    spectrum_rate_hz: int = 600
    most_spectra: int = 10  # channels

    # Channel check. Inrush, and saturated or offset currents, stay above the two power shares.
    fewest_cycles: int = 2  # with fewer, the signals can confirm nothing
    check_per_cycle: int = 16  # samples
    fundamental_of_all: float = 0.1
    fundamental_of_varying: float = 0.35
    step_samples: int = 512  # enough to meet two neighbouring levels of a converter
    step_error: float = 0.01  # of a step, for a file that rounds its numbers

    # What a set holds
    phase_angle_error_rad: float = 0.45  # of a phase from its place, in a feeder's uneven load
    steady_unbalance: float = 0.1  # negative against positive sequence, in a healthy voltage
    most_slip_rad: float = 0.3  # in a cycle, or 2.4 Hz; an open line rings further off
    steady_share: float = 0.2  # of its peak, which a measured voltage holds steadily at some time
    noise_counts: float = 2.0  # steps of the converter; a smaller wave is its last bit's flicker
    least_current_a: float = 0.01  # 1% of a 1 A CT's rating
    increment_error: float = 0.4  # of an incremental channel against the change of its source
    increment_cycles: int = 8  # after the peak; over more, noise adds up
    through_load_error: float = 0.35  # charging and taps leave this much of a load that passes
    sum_error: float = 0.05  # a sum of two sets, or two transformers of one quantity
    live_voltage_share: float = 0.2  # of the highest set; less is pick-up, or another level
    least_primary_v: float = 500.0  # no VT's secondary, and no pick-up on a spare input, is more
    most_voltage_rise: float = 1.3  # of the positive sequence; a set that rises more is a current

    # Which voltages go with a current
    line_level_pu: tuple[float, float] = (0.6, 1.4)  # also holds samples that are scaled to RMS
    least_answer_pu: float = 0.003  # even a strong bus moves this much in a fault on its feeder
    own_dip_share: float = 0.6  # of the deepest dip; a short circuit's own bus dips most
    longest_bolted_cycles: int = 50  # of a three-phase fault that leaves no voltage
    through_power_error: float = 0.1  # a line's losses, and its transformers' errors
    least_line_angle_rad: float = 0.02  # between two ends; two VTs of one bus differ less
    least_ringing_slip_rad: float = 0.1  # in a cycle; a load keeps its angle to its voltage
    dead_pu: float = 0.5  # an open phase of a line falls below this

    # Which bay is faulted
    disturbed_share: float = 0.1  # of a set's peak; a smaller rise is a change of load
    interrupted_share: float = 0.05  # of the fault current, allowing for a CT's decaying tail
    interrupted_load_share: float = 0.3
    short_circuit_rise: float = 2.0  # times the load
    slowest_trip_cycles: int = 100  # a current that is cut off later was a load
    short_circuit_dip_pu: float = 0.1  # in an unbalanced fault
    motor_dip_pu: float = 0.25  # a start is balanced, and dips less than this
    least_displacement_pu: float = 0.05  # a change of V0 that may be an earth fault
    standing_displacement_pu: float = 0.3  # more than unequal gains or capacitances make
    least_unbalance_pu: float = 0.08  # a change of V2 that is a fault elsewhere on that bus
    interrupted_weight: float = 2.0  # a breaker that cuts the current counts as twice the current
    short_circuit_weight: float = 3.0  # against a load that is switched
    own_name_weight: float = 3.0  # within this factor, a relay's plain IA is its line's current
    low_side_weight: float = 0.2  # about a transformer's ratio, where its low voltage is not known
    other_plant_weight: float = 0.02
    load_weight: float = 1e-3  # load only orders the bays that show nothing else
    rival_share: float = 0.8  # of the greatest weight; nearer bays are not told apart by size

    # Two breakers, and the far end
    least_fault_share: float = 0.05  # of the larger current, in a set that shares the fault
    same_fault_error: float = 0.15  # CTs in series see the same change of current within this
    fault_pattern_error: float = 0.3  # two shares of one fault current are alike within this
    most_ring_share: float = 0.6  # of one breaker's fault current that leaves by the other
    trip_spread_cycles: int = 2  # between the breakers of one line, or its ends' inceptions
    far_load_error: float = 0.15  # CT errors; a delay of half a millisecond makes as much
    far_charging_factor: float = 1.5  # the line's capacitance may be a typical value
    far_level_error: float = 0.25  # between the voltages of a line's ends
    lost_link_pu: float = 1e-4  # far voltages below this on all phases are a lost channel

    # Single channels
    neutral_error: float = 0.25  # a neutral CT against three phase CTs, even if one saturates
    swapped_surge: float = 3.0  # no voltage rises by this factor
    sag_pu: float = 0.8  # a voltage below this is in a fault
    neutral_floor: float = 0.01  # of the phases, for their CTs' errors
    open_pole_pu: float = 0.7  # of the other phases' voltage
    unwired_share: float = 0.05  # of the other phases' current
    shortest_load_cycles: int = 15  # a fault on two phases is over sooner
    highest_two_ct_v: float = 45e3  # to earth; above it every bay has three CTs
    lowest_dc_line_v: float = 500.0  # above station batteries, below traction and HVDC lines
    shortest_name_letters: int = 3  # "A" is a word of too many station names to tell an end by

    # Wiring
    load_unbalance: float = 0.15  # other sequences against the main one
    loaded_share: float = 0.005  # of the largest current; below it, angles are noise
    alike_share: float = 0.75  # the least phase of the largest, in a load that shows the wiring
    even_load_share: float = 0.7  # the same, for currents that unequal voltages cannot be driving
    balanced_cycles_share: float = 0.2  # a set that is balanced so often has no reversed phase
    polarity_error: float = 0.4  # of a residual current against the phase that carries it
    gain_error: float = 0.15  # no network runs this unbalanced
    least_gain: float = 0.1  # less is a blown fuse
    contact_slack_cycles: int = 3  # auxiliary contacts lead or lag the main ones
    open_pole_share: float = 0.02  # of the largest current, allowing for a CT's decaying tail

    # Scaling
    in_service_pu: tuple[float, float] = (0.85, 1.2)
    secondary_v: tuple[float, float] = (40.0, 140.0)  # to earth: 100/√3 V to 120 V, and a margin
    most_fault_secondary_a: float = 100.0  # 20 times a 5 A CT's rating, where it saturates
    most_secondary_load_a: float = 25.0  # five times the rating of a 5 A CT
    most_secondary_a: float = 600.0  # no relay's input reads as much
    steady_change: float = 0.03  # of a healthy voltage, from one cycle to the next
    least_primary_a: float = 100.0  # a record whose largest current is less may be in kA too

    # Repair. A real impulse has passed the recorder's filter, so it disturbs its neighbours too.
    glitch_over_roughness: float = 16.0  # a glitch against the bends beside it
    glitch_reach_samples: int = 7  # on each side
    glitch_share: float = 0.5  # of the channel's mean size; less does no harm
    glitch_over_noise: float = 5.0  # times the mean bend; spares the work on a noisy channel
    real_step_counts: int = 8  # of the converter, whose last bit flickers on a dead line
    longest_dropout_cycles: float = 6.0  # no breaker opens and closes again as fast
    live_slope_share: float = 0.1  # of the slope of a sine with the channel's peak
    clipped_cycles: tuple[float, float] = (0.04, 0.75)  # less is harmless; more leaves no wave
    clipped_repeats: int = 2  # of the extreme value in the next sample; one is chance
    flank_cycles: float = 0.2
    fewest_flank_samples: int = 2


SETTINGS = ChannelSettings()
