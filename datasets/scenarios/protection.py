"""How a line's protection is set, and when it therefore opens the breakers."""

from dataclasses import dataclass

from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.grades import Grade

# A longer dead time ends the record, and the reclose starts one of its own.
LONGEST_RECORDED_DEAD_TIME_S = 1.25
SLOWEST_DELAYED_TRIP_S = 0.45
# Some lines with no single-pole tripping have only time-graded overcurrent relays.
TIME_GRADED_SHARE = 0.06
TIME_GRADED_S = (0.4, 1.5)
ZONE_1_REACH = 0.8
# Distance relays lose sight of earth faults between these, leaving them to slower elements.
FAINT_OHM = (25.0, 120.0)


@dataclass(frozen=True)
class Scheme:
    """The protection of one line."""

    clearing_s: float
    zone_2_delay_s: float  # 0 with teleprotection
    single_pole_dead_s: float | None  # None if it always trips three poles
    three_pole_dead_s: float | None  # None if a three-pole trip is final
    second_dead_s: float | None  # before a second reclose
    leader: int  # the end that recloses first
    follower_lag_s: float | None  # the others wait this long for it to hold; None if they do not

    def dead_times_s(self, single_pole: bool) -> tuple[float, ...]:
        """Before each reclose that it will try."""
        first_s = self.single_pole_dead_s if single_pole else self.three_pole_dead_s
        if first_s is None:
            return ()
        return (first_s,) if self.second_dead_s is None else (first_s, self.second_dead_s)

    @property
    def slowest_s(self) -> float:
        """The longest that any end takes to trip."""
        return max(SLOWEST_DELAYED_TRIP_S, 1.05 * self.clearing_s)

    @property
    def recorded_dead_s(self) -> float:
        """The longest dead time that one record might span."""
        times_s = (self.single_pole_dead_s or 0.0, self.three_pole_dead_s or 0.0, 0.0)
        return max(time_s for time_s in times_s if time_s <= LONGEST_RECORDED_DEAD_TIME_S)


def draw_scheme(
    grade: Grade,
    cycle_s: float,
    feeding: tuple[int, ...],
    *,
    overhead: bool,
    radial: bool,
    dice: Dice,
) -> Scheme:
    """A cable's faults are expected to last, so few cables are reclosed."""
    recloses = dice.chance(0.95 if overhead else 0.25)
    single_pole = recloses and overhead and not radial and dice.chance(grade.single_pole_share)
    three_pole = recloses and not (single_pole and dice.chance(0.2))
    three_pole_dead_s = dice.between(0.3, 1.0) if dice.chance(0.8) else dice.between(2, 10)
    second_shot = recloses and overhead and dice.chance(grade.second_shot_share)
    fastest_s = dice.scale(*grade.clearing_cycles) * cycle_s
    if not single_pole and grade.radial_share and dice.chance(TIME_GRADED_SHARE):
        fastest_s = dice.between(*TIME_GRADED_S)
    return Scheme(
        clearing_s=fastest_s,
        zone_2_delay_s=dice.between(0.2, 0.35) if not single_pole and dice.chance(0.25) else 0.0,
        single_pole_dead_s=dice.between(0.4, 1.2) if single_pole else None,
        three_pole_dead_s=three_pole_dead_s if three_pole else None,
        second_dead_s=dice.between(5, 20) if second_shot else None,
        leader=dice.pick(feeding),
        follower_lag_s=dice.between(0.08, 0.2) if dice.chance(0.5) else None,
    )


def faint_delay_s(earth_loop_ohm: float, dice: Dice) -> float:
    """The wait for an element that sees an earth fault of little current."""
    low_ohm, high_ohm = FAINT_OHM
    if dice.chance(0.8 * min((earth_loop_ohm - low_ohm) / (high_ohm - low_ohm), 1)):
        return dice.scale(0.03, 0.35)
    return 0.0


def clearing_s(scheme: Scheme, reach: float, delay_s: float, cycle_s: float, dice: Dice) -> float:
    """From the fault to the parting of one end's contacts; `reach` is its share of the line."""
    delay_s = max(delay_s, scheme.zone_2_delay_s if reach > ZONE_1_REACH else 0.0)
    return min(scheme.clearing_s + dice.between(0, cycle_s) + delay_s, scheme.slowest_s)
