"""The curves and weights of the theft alarm."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace

from faultcause.pipeline.core import InputError, frozen, unknown_name
from faultcause.pipeline.incidents import WINDOWS


@frozen()
class TheftSettings:
    """Every criterion's maximum lies below the threshold, so that none raises the alarm alone."""

    threshold: float = 1.0

    # P1. About nine natural faults in ten are gone by the first reclose; a thief needs a lockout.
    p1_lockout: float = 0.65
    p1_further_failed_reclose: float = 0.05
    p1_no_secondary_arc: float = 0.2  # metal, unlike air, leaves no arc in the dead time
    p1_repeat: float = 0.15  # for each other fault at the same place; dirty insulators repeat too
    p1_max: float = 0.8  # so that a second criterion must be clear
    repeat_period_s: float = WINDOWS.repeat_s  # a thief tries again within minutes
    repeat_within_km: float = WINDOWS.same_place_km  # on top of the locations' own uncertainty
    reclose_period_s: float = WINDOWS.reclose_s  # a later closing is an operator's

    # P2. A cut where the fault was.
    p2_max: float = 0.9
    p2_limit_km: float = 5.0  # from the fault's interval
    cut_period_s: float = WINDOWS.test_s  # how long after a lockout a test still belongs to it

    # P3. Chains and cables make a metallic fault. With a lockout, 3 ohm just reaches the threshold.
    p3_max_all_ends: float = 0.5
    p3_limit_all_ends_ohm: float = 10.0
    p3_max_one_end: float = 0.47
    p3_limit_one_end_ohm: float = 15.0  # the unseen infeed makes a resistance look larger
    p3_arc_share: float = 0.5  # taken off if a secondary arc follows what measured as metal

    # The model adds weight × (p − neutral) / (p + neutral), so it tips a case either way.
    # It adds no more than the second largest criterion, and so nothing to one criterion alone.
    # Its weight is small, because the rules have already read the most telling of its inputs.
    network_weight: float = 0.1
    network_neutral: float = 0.08  # about what it gives theft when the waveforms say nothing

    @classmethod
    def from_mapping(cls, values: Mapping[str, object], source: str) -> "TheftSettings":
        """The defaults with these changes."""
        return cls().changed(values, source)

    def changed(self, values: Mapping[str, object], source: str) -> "TheftSettings":
        """These settings with some changed; every error is reported at once."""
        known, numbers, errors = asdict(self), {}, []
        for key, value in values.items():
            if key not in known:
                errors.append(unknown_name("theft setting", key, known))
            elif isinstance(value, bool) or not isinstance(value, int | float):
                errors.append(f"theft.{key} must be a number")
            elif not 0 <= value < math.inf:
                errors.append(f"theft.{key} must be 0 or more")
            else:
                numbers[key] = float(value)
        settings = replace(self, **numbers)
        errors += settings._contradictions()
        if errors:
            raise InputError(source, "; ".join(errors))
        return settings

    def _contradictions(self) -> list[str]:
        alone = {
            "p1_max": self.p1_max,
            "p2_max": self.p2_max,
            "p3_max_all_ends": self.p3_max_all_ends,
            "p3_max_one_end": self.p3_max_one_end,
            "network_weight": self.network_weight,
        }
        errors = [
            f"theft.{key} would reach theft.threshold ({self.threshold:g}) alone; lower it"
            for key, most in alone.items()
            if most >= self.threshold
        ]
        limits = ("p2_limit_km", "p3_limit_all_ends_ohm", "p3_limit_one_end_ohm", "network_neutral")
        errors += [f"theft.{key} must be above 0" for key in limits if not getattr(self, key)]
        shares = ("network_neutral", "p3_arc_share")
        errors += [f"theft.{key} must be 1 or less" for key in shares if getattr(self, key) > 1]
        return errors
