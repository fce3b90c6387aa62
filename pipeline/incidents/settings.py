"""The thresholds for joining the records of several terminals."""

import math
from typing import NamedTuple

from faultcause.pipeline.core import frozen
from faultcause.pipeline.detection import SETTINGS as DETECTION


class IncidentSettings(NamedTuple):
    """Shares of power are of all that flows in and out of the line."""

    # Pieces of one recording
    splice_step_share: float = 0.25  # of a sampling step: how far dates may be rounded
    splice_value_share: float = 0.01  # of a channel's peak: how far samples may be rounded

    # Alignment in time
    undated_apart_s: float = 3600.0  # records with no date are separate events
    clock_drift_s: float = 0.25  # between the records of one terminal; less than any dead time
    undated_offset_s: float = 10.0  # undated records of one event differ by their pre-fault part
    notable_clock_error_s: float = 0.5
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


@frozen()
class IncidentWindows:
    """How far apart the records of one incident may lie. All grouping reads these."""

    # One recorder
    continuation_s: float = 2.0  # a record that starts this soon after a fault's is more of it
    reclose_s: float = DETECTION.max_dead_time_s  # as far as a reclose sequence is followed

    # Two recorders
    clock_error_s: float = 30.0  # of a free-running clock; a larger error says nothing
    zone_step_s: float = 900.0  # time zones differ by multiples of a quarter of an hour
    zone_clock_error_s: float = 15.0  # on top of that; more would join faults by chance
    max_zone_offset_s: float = 14 * 3600.0  # no time zone is further from UTC

    # What follows a fault
    repeat_s: float = 3600.0  # a thief tries again within minutes
    test_s: float = 86_400.0  # until the line is next energised
    lockout_test_s: float = 7 * 86_400.0  # a line that was left open may wait for a patrol
    same_theft_s: float = 6 * 3600.0  # one night's incidents at one place share their alarm

    # Places
    same_place_km: float = 2.0  # on top of the locations' own uncertainty
    same_theft_share: float = 0.15  # of the line: how far single-ended locations can differ
    other_place_errors: float = 2.0  # one 90% interval in ten misses, so it takes more to part two

    def is_clock_error(self, apart_s: float) -> bool:
        """Whether two clocks can differ by so much: by drift, or by a time zone and some drift."""
        off_zone_s = abs(math.remainder(apart_s, self.zone_step_s))
        in_range = abs(apart_s) <= self.max_zone_offset_s + self.zone_clock_error_s
        by_zone = in_range and off_zone_s <= self.zone_clock_error_s
        return by_zone or abs(apart_s) <= self.clock_error_s

    @property
    def reach_s(self) -> float:
        """Records further apart than this are joined only by others between them, or a batch."""
        return max(self.lockout_test_s, self.test_s, self.repeat_s) + self.max_zone_offset_s


WINDOWS = IncidentWindows()
