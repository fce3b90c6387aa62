"""The thresholds for joining the records of several terminals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IncidentSettings:
    """Shares of power are of all that flows in and out of the line."""

    # Alignment in time
    undated_apart_s: float = 3600.0  # records with no date are separate events, in the order given
    clock_drift_s: float = 0.25  # between the records of one terminal; less than any dead time
    undated_offset_s: float = 10.0  # undated records of one event differ by their pre-fault part
    notable_clock_error_s: float = 0.5
    max_clock_error_s: float = 30.0  # of a free-running clock; a larger error says nothing
    self_clearing_cycles: float = 1.5  # no breaker clears a fault faster
    max_anchors: int = 12  # keeps the pairing of faults quick

    # Phase names
    unbalanced_ratio: float = 0.4  # negative over positive sequence; less singles out no phase
    same_phase_deg: float = 20.0  # the next fault type lies 60° away

    # CT polarity
    power_balance_share: float = 0.25  # losses and instrument errors stay below this
    losses_share: float = 0.04  # what they usually are
    min_power_factor: float = 0.3  # with less, the flow may be all charging current and losses
    through_current_share: float = 0.25  # an external fault's current differs less between ends
    trip_delay_s: float = 0.1

    main_protection_s: float = 0.1  # it clears no later, and recorders keep more before a trigger


SETTINGS = IncidentSettings()
