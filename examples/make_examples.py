"""Rebuild the example line and its three simulated incidents, beside this script."""

import math
import random
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from faultcause.datasets.emt.network import Conduction, FaultSite
from faultcause.datasets.emt.recorder import Recorder
from faultcause.datasets.scenarios.faults import (
    PERMANENT,
    FaultPath,
    LineDamage,
    Scenario,
    ScenarioFault,
)
from faultcause.datasets.scenarios.incidents import IncidentSetup, simulate_incident
from faultcause.datasets.scenarios.load_flow import draw_network
from faultcause.datasets.scenarios.power_system import PoolLine, ProtectionScheme, draw_power_system
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.truth import SimulatedEvent
from faultcause.pipeline.core.line import Line, Mode, RiskZone, Segment, Source, Tower
from faultcause.pipeline.core.time import to_ns
from faultcause.pipeline.formats import write_comtrade
from faultcause.pipeline.formats.line_file import format_line

MH_PER_OHM = 1e3 / (math.tau * 60)
POSITIVE, ZERO = Mode(0.07, 0.47 * MH_PER_OHM, 9.3), Mode(0.31, 1.43 * MH_PER_OHM, 6.1)
LINE = Line(
    name="NORTH-SOUTH",
    kind="ac",
    nominal_kv=230,
    frequency_hz=60,
    terminals=("NORTH", "SOUTH"),
    segments=(Segment("NORTH", "SOUTH", 120, POSITIVE, ZERO),),
    impedance_uncertainty_percent=3,
    # Every 25th tower of an imaginary route.
    towers=tuple(
        Tower(f"T{25 * n + 1}", "NORTH", 10 * n, round(40 - 0.085 * n, 3), round(-4 + 0.04 * n, 3))
        for n in range(13)
    ),
    risk_zones=(RiskZone("Old quarry road", "NORTH", 35, 55),),
)
SOURCES = {"NORTH": Source(1.2 + 14j, 2 + 19j), "SOUTH": Source(2 + 22j, 3.5 + 31j)}
SCHEME = ProtectionScheme(
    clearing_s=0.048,
    zone_2_delay_s=0,
    single_pole_dead_s=0.7,
    three_pole_dead_s=0.5,
    second_dead_s=None,
    leader=0,
    follower_lag_s=None,
)
RECORDER = Recorder(1920, 0.1, 1.4, noise_a=0.5, noise_v=40)
TEST_RECORDER = Recorder(64_000, 0.02, 0.06, noise_a=0.3, noise_v=40)


def scenario_at(
    distance_km: float,
    phase: int,
    each: Conduction,
    angle_rad: float,
    *,
    lasts: bool,
    cut: bool = False,
) -> Scenario:
    site, path = FaultSite(0, distance_km), FaultPath((phase,), each, in_contact=lasts)
    fault = ScenarioFault(
        site, path, angle_rad, (*path.intervals(0),), failed_recloses=PERMANENT if lasts else 0
    )
    return Scenario((fault,), LineDamage(site, cut=(0, 1, 2) if cut else ()))


FLASHOVER = Conduction(0, 0, 0.01, earth_ohm=9, arc_v=2800, arc_tau_s=6e-4, flicker=0.03)
TREE = Conduction(
    0, 0, 90, excess_ohm=270, excess_tau_s=0.05, arc_v=6000, arc_tau_s=5e-4, flicker=0.08
)
CHAIN = Conduction(0, 0, 0.3, flicker=0.02)
INCIDENTS = {
    "lightning": (
        datetime(2025, 7, 9, 17, 42, 11),
        scenario_at(78, 2, FLASHOVER, 0.5, lasts=False),
    ),
    "vegetation": (datetime(2025, 8, 21, 14, 5, 37), scenario_at(23, 1, TREE, 1.45, lasts=True)),
    "theft": (
        datetime(2025, 11, 3, 2, 17, 48),
        scenario_at(44, 0, CHAIN, 2.4, lasts=True, cut=True),
    ),
}


def example(cause: str) -> SimulatedEvent:
    time, scenario = INCIDENTS[cause]
    rng = Rng("example", cause)
    system = replace(
        draw_power_system(replace(LINE, sources=SOURCES), Rng("example")), scheme=SCHEME
    )
    setup = IncidentSetup(
        PoolLine("example", system, LINE, 0.0),
        draw_network(system, scenario.faults[0].site, rng),
        {0: RECORDER, 1: replace(RECORDER, clock_error_ns=3_400_000)},
        (0, TEST_RECORDER) if scenario.damage.cut else None,
        keeps_late_recloses=True,
        zero_ns=to_ns(time),
    )
    records, truth = simulate_incident(setup, cause, scenario, rng)
    return SimulatedEvent(records, LINE, truth)


def strokes_csv() -> str:
    """An hour of a storm that drifts east across the line. One stroke causes the fault."""
    rng = random.Random(0)
    time, scenario = INCIDENTS["lightning"]
    tenths = scenario.faults[0].site.distance_km / 10
    latitude_deg, longitude_deg = 40 - 0.085 * tenths, -4 + 0.04 * tenths
    # A lightning location network places a stroke to a few hundred metres.
    strokes = [(0.0, latitude_deg + 0.002, longitude_deg - 0.003)]
    for after_s in (rng.uniform(-1800, 1800) for _ in range(120)):
        east_deg = rng.gauss(after_s / 10_000, 0.06)
        strokes.append((after_s, rng.gauss(latitude_deg, 0.05), longitude_deg + east_deg))
    rows = [
        f"{time + timedelta(seconds=after_s):%Y-%m-%dT%H:%M:%S.%f},{north:.4f},{east:.4f}\n"
        for after_s, north, east in sorted(strokes)
    ]
    return "time,latitude,longitude\n" + "".join(rows)


def main(folder: Path) -> None:
    (folder / "line.toml").write_text(format_line(LINE), encoding="utf-8")
    for cause in INCIDENTS:
        (folder / cause).mkdir(exist_ok=True)
        for _, record in example(cause).records:
            write_comtrade(record, folder / cause / record.source)
    (folder / "strokes.csv").write_text(strokes_csv(), encoding="utf-8")


if __name__ == "__main__":
    main(Path(__file__).parent)
