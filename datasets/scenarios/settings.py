"""The ranges that scenarios are drawn from. A share is a probability."""

from collections.abc import Mapping
from dataclasses import dataclass

from faultcause.datasets.scenarios.rng import Range
from faultcause.datasets.truth import Earthing


@dataclass(frozen=True)
class ScenarioSettings:
    """What holds for every cause and voltage class."""

    # Lines and substations
    teed_share: float = 0.12
    sectioned_share: float = 0.12  # of overhead lines, built with two kinds of tower
    weak_end_share: float = 0.15
    line_file_share: float = 0.8  # of events, which come with one
    stated_sources_share: float = 0.15  # of line files
    ratio_deviation: float = 0.004  # of protection CTs and VTs in service
    reactor_charging_share: float = 0.12  # of the rating; more charging current calls for reactors
    reactor_q: float = 350
    # The load drops at most this share of the voltage along a line or feeder, or inside a source.
    largest_line_drop: float = 0.3
    largest_feeder_drop: float = 0.08
    largest_source_drop: float = 0.3

    # Long lines. Each part is drawn apart from the others.
    long_line_kv: float = 220  # at least
    long_line_km: float = 100  # at least
    series_capacitor_share: float = 0.45
    compensation: Range = (0.25, 0.7)  # of the line's reactance
    protective_level_pu: Range = (2.0, 2.6)  # of the bank's crest voltage at the rated current
    parallel_share: float = 0.4
    mutual_over_z0: Range = (0.4, 0.65)
    untransposed_share: float = 0.5

    # Fault paths
    arc_v_per_m: Range = (1000.0, 1500.0)
    arc_root_ohm: float = 0.01  # with the conductor
    cable_arc_v: Range = (200.0, 1000.0)
    metallic_ohm: Range = (0.02, 2.0)
    # In insulator lengths. Arcing horns shorten the gap, and the arc then bows out and wanders.
    flashover_spans: Range = (0.45, 3.5)
    shared_footings_ohm: Range = (0.02, 2.0)  # field flashovers on shielded lines are 0 to 2 Ω
    lone_footing_share: float = 0.12  # of those, at a tower whose earth wire is insulated or poor
    secondary_arc_s: Range = (0.1, 0.6)
    self_sustaining_a: float = 10.0  # with less current, a secondary arc goes out sooner
    dry_wood_kv: float = 200  # above this, even dry wood passes enough current to trip
    longest_bursts_s: float = 0.15  # from a cable's first burst to its lasting fault
    faults_apart_s: Range = (45.0, 480.0)  # past any reclaim time

    # Protection
    zone_1_reach: float = 0.8
    high_resistance_ohm: Range = (25.0, 120.0)  # distance relays stop seeing earth faults here
    slowest_delayed_trip_s: float = 0.45
    time_graded_share: float = 0.06  # of three-pole schemes, with only overcurrent relays
    time_graded_s: Range = (0.4, 1.5)
    pole_scatter_s: float = 0.003
    deionising_s: float = 0.08  # an arc must be out this long before a reclose
    slowest_retrip_s: float = 0.12  # switch-on-to-fault is fast, even where the first trip was not
    late_restrike_share: float = 0.15  # of weakened gaps, which hold the voltage for some cycles
    late_restrike_s: Range = (0.02, 0.18)
    test_after_s: Range = (600.0, 7200.0)  # from a lockout to the test energisation

    # Recorders
    one_end_share: float = 0.4
    short_record_share: float = 0.4
    wide_band_share: float = 0.03  # of fault recorders, whose memory then holds a short record
    wide_band_rates_hz: tuple[int, ...] = (16_000, 20_000, 25_600, 32_000, 50_000, 64_000)
    longest_recorded_dead_time_s: float = 1.25  # a later reclose starts a record of its own
    sequence_margin_s: float = 0.4  # for bursts before the trip, a reclose and a second trip

    # Disturbances. Sizes are shares of the line's rating, limited by the voltage step they cause.
    slow_follower_share: float = 0.75  # of line faults among disturbances
    slow_follower_s: Range = (0.2, 0.8)  # after the leading end has reclosed
    disturbance_record_s: Range = (0.15, 1.2)  # after the trigger
    largest_motor_kv: float = 140  # above this a motor is too small to show
    motor_dip: Range = (0.02, 0.18)  # of the voltage, at its start
    capacitor_rise: Range = (0.005, 0.04)
    load_step_drop: Range = (0.005, 0.06)
    transformer_level_share: Range = (0.02, 0.12)  # its rating, of the fault level where it stands
    induced_pu: Range = (0.003, 0.15)  # on a dead line beside a live one
    hum: Range = (1, 15)  # times the noise

    # Recorders with several bays
    infeed_share: float = 0.35  # of other feeders, which then feed a fault on the line
    second_busbar_share: float = 0.4
    bus_vts_share: float = 0.4  # of recorders on line-side VTs, which have the bus's too
    two_breakers_share: float = 0.25
    remote_channels_share: float = 0.25
    computed_share: float = 0.3  # for each kind of computed channel
    line_named_share: float = 0.4  # of recorders, which name the line's bay after its far end

    # Time step and truth
    fewest_steps_per_s: float = 12_800  # keeps ringing up to 1 kHz within 2% of ngspice's
    steps_per_sample: float = 1.25
    test_steps_per_sample: float = 2.5  # a cut is located by the timing of waves
    resistance_cycles: float = 2.0  # over which the true resistance is taken

    # DC links
    dc_rates_hz: tuple[float, ...] = (100e3, 200e3, 500e3)
    dc_pre_trigger_s: float = 0.001
    dc_record_crossings: float = 4.5  # travel times of the line, so a record holds the reflections
    dc_line_error_percent: Range = (0.0, 0.5)  # wave velocity is known far better than Z0


SETTINGS = ScenarioSettings()


@dataclass(frozen=True, eq=False)
class VoltageClass:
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
    shielded_share: float
    clearing_cycles: Range  # until the contacts part; the current flows on to its next zero


DISTRIBUTION = VoltageClass(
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
    shielded_share=0.0,
    clearing_cycles=(2.5, 14),
)
SUBTRANSMISSION = VoltageClass(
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
    shielded_share=0.6,
    clearing_cycles=(2.2, 6),
)
TRANSMISSION = VoltageClass(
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
    shielded_share=0.95,
    clearing_cycles=(1.8, 4.5),
)
EXTRA_HIGH = VoltageClass(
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
    shielded_share=0.98,
    clearing_cycles=(1.7, 3.8),
)
VOLTAGE_CLASSES = {DISTRIBUTION: 0.22, SUBTRANSMISSION: 0.24, TRANSMISSION: 0.3, EXTRA_HIGH: 0.24}


def voltage_class_of(nominal_kv: float) -> VoltageClass:
    """The class with the nearest voltage, by ratio."""
    return min(
        VOLTAGE_CLASSES,
        key=lambda voltage_class: min(
            max(kv / nominal_kv, nominal_kv / kv) for kv in voltage_class.voltages_kv
        ),
    )
