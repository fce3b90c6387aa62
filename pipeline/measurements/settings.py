"""The thresholds of the measurements."""

from typing import NamedTuple


class MeasurementSettings(NamedTuple):
    """Shares of a slope are of the steepest slope of that current's sine wave."""

    # Currents and voltages
    fit_cycles: float = 1.5  # long enough to tell a decaying offset from the wave
    min_fit_cycles: float = 1.25  # with less, the offset and the ringing pass for the wave
    ringing_cycles: float = 0.25  # left out after inception, where they can be spared
    max_secondary_a: float = 200.0  # forty times the rating of a 5 A CT
    max_secondary_load_a: float = 6.0  # a 5 A CT at full load

    # Poles
    filter_delay_cycles: float = 0.5  # a relay's filter shows the end of a current this late
    pole_scatter_cycles: float = 1.0  # poles that move within this time are one event
    same_event_cycles: float = 3.0  # two recorders, or two signs, of one movement of a pole
    flowing_factor: float = 2.0  # times a dead current: clear of noise that hovers around it
    closing_over_noise: float = 4.0  # times the current that is left in the dead time
    closing_share: float = 0.2  # of the closing surge

    # Restrike
    restrike_over_load: float = 2.0  # a smaller fault current can cancel the load for a while
    restrike_share: float = 0.4  # of the fault's slope, just before and just after the pause
    idle_share: float = 0.2  # of the fault's slope; a reactor's ring-down has far less
    min_pause_cycles: float = 0.25  # a quicker return is a re-ignition, a normal part of breaking
    pause_fault_share: float = 0.03  # of the fault's slope; a CT's decaying tail has less
    pause_load_share: float = 0.3  # of the load's slope, which goes on through a closed pole
    min_restrike_samples_per_cycle: int = 12  # fewer cannot show so short a pause

    # Relay and breaker times
    min_contact_s: float = 0.003  # a shorter pulse is noise, and would trip no breaker
    slow_breaker_s: float = 0.1  # breakers are rated at 2 to 5 cycles; failure timers start here
    held_current_share: float = 0.5  # of its largest, in a fault that is still not interrupted
    min_breaker_cycles: float = 0.5  # a contact that closes later did not open the breaker
    late_trip_s: float = 0.12  # an end that feeds no current may trip after the fault has gone

    max_events: int = 200  # keeps the verdict small for a record of an arc furnace


SETTINGS = MeasurementSettings()
