"""The values that a line file may hold, and the typical ones that stand in for those it omits."""

from typing import NamedTuple

Bounds = tuple[float, float]


class LineFileSettings(NamedTuple):
    max_segments: int = 500
    max_terminals: int = 32
    max_problems: int = 30  # listed in one message; an error may repeat on a thousand towers
    max_listed_keys: int = 16  # known keys in a message

    # From large cables to rural spurs, with room to spare; totals taken as per km fall outside.
    nominal_kv: Bounds = (0.1, 1500)  # the highest in service is 1,100 kV
    frequency_hz: Bounds = (15, 70)  # railways run at 16.7 and 25 Hz
    length_km: Bounds = (0.001, 4000)  # the longest line in service has 3,300 km
    l1_mh_per_km: Bounds = (0.08, 4.0)
    dc_l_mh_per_km: Bounds = (0.01, 20)
    r1_ohm_per_km: Bounds = (0, 10)
    c_nf_per_km: Bounds = (1, 3000)
    z0_over_z1: Bounds = (0.2, 25)
    min_cable_nf_per_km: float = 50  # overhead lines have under 20, and cables over 100
    max_place_over_length: float = 1.02  # tower lists and line lengths come from different surveys
    phase_spacing_m: Bounds = (0.1, 60)
    max_spacing_ratio: float = 5  # the widest over the narrowest; 2 for phases in a row

    # Reactors and series capacitors.
    rated_mvar: Bounds = (0.01, 3000)
    reactor_ohm: Bounds = (1, 1e7)
    reactor_voltage_pu: Bounds = (0.5, 1.3)  # a single-phase unit is rated at 1/√3 of the line
    max_neutral_over_x1: float = 2
    max_shunt_compensation: float = 2  # of the charging; lines have up to 1, and data err
    bank_ohm: Bounds = (0.01, 500)
    bank_uf: Bounds = (5, 1e5)
    bank_current_a: Bounds = (20, 10_000)
    protective_level_pu: Bounds = (1.2, 5)  # usually 2 to 2.5
    varistor_onset_a: Bounds = (100, 30_000)  # the RMS current at which it starts to conduct
    max_series_compensation: float = 1.2  # of X1; lines have up to 0.8, and data err

    # Velocities, as shares of the speed of light.
    modal_velocity: Bounds = (0.1, 1.15)  # rounded constants can come out faster than light
    measured_velocity: Bounds = (0.25, 1.001)
    overhead_velocity: float = 0.98
    cable_velocity: float = 0.37  # below the true wave's: L1 includes the flux outside the screens
    overhead_c0_over_c1: float = 0.63  # a cable's screens make the two equal

    # Judging the nominal voltage from a record, for a draft.
    usual_voltage_pu: float = 1.02  # systems run a little above their nominal voltage
    service_voltage_pu: Bounds = (0.9, 1.12)


SETTINGS = LineFileSettings()
