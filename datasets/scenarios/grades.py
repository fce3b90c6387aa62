"""What is typical of a line at each level of voltage."""

from collections.abc import Mapping
from dataclasses import dataclass

from faultcause.datasets.scenarios.dice import Range
from faultcause.datasets.truth import Earthing


@dataclass(frozen=True, eq=False)
class Grade:
    """Ranges for one level of voltage. A share is a probability for a line."""

    voltages_kv: tuple[float, ...]
    overhead_km: Range
    cable_km: Range
    r1_ohm_per_km: Range
    l1_mh_per_km: Range
    rated_a: Range
    fault_level_a: Range
    earthing: Mapping[Earthing, float]
    radial_share: float
    single_pole_share: float
    second_shot_share: float
    cvt_share: float
    clearing_cycles: Range  # until the contacts part; the current flows on to its next zero


DISTRIBUTION = Grade(
    voltages_kv=(11, 13.8, 20, 22, 33, 34.5),
    overhead_km=(3, 40),
    cable_km=(1, 15),
    r1_ohm_per_km=(0.12, 0.7),
    l1_mh_per_km=(1.0, 1.3),
    rated_a=(100, 500),
    fault_level_a=(2e3, 20e3),
    earthing={"solid": 0.55, "impedance": 0.3, "isolated": 0.15},
    radial_share=0.75,
    single_pole_share=0.0,
    second_shot_share=0.5,
    cvt_share=0.0,
    clearing_cycles=(2.5, 14),
)
SUBTRANSMISSION = Grade(
    voltages_kv=(66, 69, 110, 115, 132, 138),
    overhead_km=(5, 130),
    cable_km=(2, 25),
    r1_ohm_per_km=(0.06, 0.25),
    l1_mh_per_km=(1.1, 1.38),
    rated_a=(300, 1000),
    fault_level_a=(2e3, 30e3),
    earthing={"solid": 0.9, "impedance": 0.1},
    radial_share=0.25,
    single_pole_share=0.3,
    second_shot_share=0.2,
    cvt_share=0.45,
    clearing_cycles=(2.2, 6),
)
TRANSMISSION = Grade(
    voltages_kv=(220, 230, 230, 275),
    overhead_km=(6, 280),
    cable_km=(3, 30),
    r1_ohm_per_km=(0.03, 0.11),
    l1_mh_per_km=(0.92, 1.4),
    rated_a=(500, 1600),
    fault_level_a=(3e3, 40e3),
    earthing={"solid": 1.0},
    radial_share=0.05,
    single_pole_share=0.7,
    second_shot_share=0.05,
    cvt_share=0.75,
    clearing_cycles=(1.8, 4.5),
)
EXTRA_HIGH = Grade(
    voltages_kv=(345, 400, 400, 500, 525),
    overhead_km=(30, 400),
    cable_km=(3, 30),
    r1_ohm_per_km=(0.014, 0.04),
    l1_mh_per_km=(0.7, 1.08),
    rated_a=(900, 2500),
    fault_level_a=(4e3, 45e3),
    earthing={"solid": 1.0},
    radial_share=0.0,
    single_pole_share=0.85,
    second_shot_share=0.0,
    cvt_share=0.9,
    clearing_cycles=(1.7, 3.8),
)
GRADES = {DISTRIBUTION: 0.22, SUBTRANSMISSION: 0.24, TRANSMISSION: 0.3, EXTRA_HIGH: 0.24}


def grade_of(nominal_kv: float) -> Grade:
    """The grade with the nearest voltage, by ratio."""
    return min(
        GRADES,
        key=lambda grade: min(max(kv / nominal_kv, nominal_kv / kv) for kv in grade.voltages_kv),
    )
