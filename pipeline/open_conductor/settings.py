"""The thresholds of the search for a cut conductor, each with its reason."""

from typing import NamedTuple


class OpenConductorSettings(NamedTuple):
    """A spread is a standard deviation, as a share of its quantity; a margin counts spreads."""

    # Errors of the line model and the instruments.
    earth_velocity_spread: float = 0.1  # the earth's R and L change with frequency
    loss_spreads: tuple[float, float] = (0.02, 0.1)  # R/X added at a few kHz: aerial, earth mode
    length_spread: float = 0.002
    instrument_spread: float = 0.015  # a CT and a VT at a small part of rated current
    phase_spread: float = 0.02  # one phase's charging against the others', on a usual line
    untransposed_spread: float = 0.04  # the least phase against the most, if never transposed
    coupled_spread: float = 0.06  # the same beside a live parallel circuit, which charges it too
    reactor_rating_spread: float = 0.02  # a reactor is built to within 5% of its plate
    max_length_error: float = 0.04  # between a route on a map and the conductor's length
    min_share_spread: float = 0.003  # the station's capacitance, and coupling between sensors
    data_margin: float = 2.1  # line data are bounded by their stated uncertainty, at 1.645
    noise_margin: float = 4.0  # noise has no bound

    # The steady charging current.
    settling_cycles: float = 0.6  # the other poles close, and the worst ringing passes
    relay_filter_cycles: float = 1.25  # more, where the relay has filtered its samples
    min_cycles: float = 1.2
    max_cycles: float = 10.0
    hum_cycles: float = 3.0  # before the closing; earlier ones may hold the trip
    live_voltage_pu: float = 0.5
    max_active_share: float = 0.5  # of the charging current; more is a fault or a load
    max_cut_active_share: float = 0.1  # of a cut phase: instruments' angles, and coupling
    min_load_cycles: int = 3  # of real power, for a phase to count as loaded
    inrush_harmonic_share: float = 0.15  # of the missing current; relays restrain at the same
    coupled_energy_share: float = 0.25  # of a phase's most: what the others may pass through it
    reactor_offset_share: float = 0.1  # of a reactor's peak current; some pole keeps this DC offset
    min_reactor_var: float = 2e6  # nobody compensates a line that charges with less
    max_compensated_share: float = 0.85  # of the charging, left by the smallest usual reactor
    max_filtered_samples: int = 32  # a cycle, up to which relays may store samples with no offset

    # The closing transient.
    full_rate_hz: float = 15e3  # below this the ringing of all but long lines is lost or aliased
    max_rate_hz: float = 128e3  # faster records are averaged down: no line model holds there
    window_cycles: float = 1.5
    max_window_samples: int = 1024  # a fast record has its evidence early
    band_shares: tuple[float, float] = (0.15, 0.35)  # of the rate: pass and stop, against aliases
    pole_scatter_s: float = 8e-3  # at most, between the first pole and the last
    vt_ratio_spread: float = 0.01
    cvt_tuning_spread: float = 1.0  # of a CVT's quality factor
    min_cvt_tuning: float = 0.015  # halves the voltage at a hundred times the power frequency
    reactor_spread: float = 0.7  # of the line's charging
    rough_spread: float = 0.05  # of the distance: aliases or a CVT, which leave no misfit
    independent_samples: float = 30.0  # few, since the misfit is mostly the model's and not noise
    min_misfit: float = 1e-5  # of the current's energy; no line model is trusted to leave less
    max_iterations: int = 12
    search_points: int = 16  # on each segment, as starts for the fit

    # The decision.
    max_misfit: float = 0.03  # a true null leaves under a sixth of the RMS current
    max_phase_misfit: float = 0.2  # of a further phase, whose pole may have closed gently
    end_share: float = 0.015  # of the length, in which a cut cannot be told from the line's end
    reactor_end_share: float = 0.07  # a far reactor makes a whole line ring as a shorter one
    rough_end_share: float = 0.12  # of the charging, where a slow record or a CVT blurs the null
    tee_end_share: float = 0.04  # of the charging: one leg's errors move the null on another
    null_spreads: tuple[float, float] = (0.015, 0.03)  # a sharp null, and a blunt one
    blunt_null_margin: float = 3.4  # it rests on L and C, which may err together
    min_cost_gain: float = 6.0  # over a whole line, when only the transient shows a cut
    same_leg_cost: float = 20.0  # what errors of the model can make between two legs
    max_witness_share: float = 0.25  # of the line: a fault with a wider interval confirms no cut
    min_tested_share: float = 0.5  # of the line, for a test to be conclusive


SETTINGS = OpenConductorSettings()
