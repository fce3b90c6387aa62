"""What long lines carry: shunt reactors, series capacitors and a parallel circuit."""

import math
from dataclasses import replace
from typing import Literal

from faultcause.pipeline.core import Line, SeriesCapacitor, ShuntReactor, branches
from faultcause.pipeline.formats.line_file.fields import Fields, scaled, span
from faultcause.pipeline.formats.line_file.settings import SETTINGS

_REACTOR_SIZES = ("rated_mvar", "x1_ohm")
_BANK_SIZES = ("x_ohm", "capacitance_uf", "rated_mvar", "compensation_percent")
_LEVELS = ("protective_level_kv", "protective_level_pu")


def with_equipment(line: Line, fields: Fields) -> Line:
    """The line with the equipment that the file's top table lists."""
    if line.kind == "dc":
        for key in ("shunt_reactors", "series_capacitors", "parallel_circuit"):
            if key in fields:
                fields.report(key, "applies only to an AC line")
        return line
    if not (line.segments and line.nominal_kv and line.frequency_hz):
        return line  # ratings are read against these, whose errors are already reported
    reactors = [_read_reactor(table, line) for table in fields.children("shunt_reactors")]
    banks = [_read_bank(table, line) for table in fields.children("series_capacitors")]
    line = replace(
        line,
        shunt_reactors=tuple(filter(None, reactors)),
        series_capacitors=tuple(filter(None, banks)),
        series_compensated=line.series_compensated or any(b.inside_vts for b in banks if b),
        parallel_circuit=_read_parallel_circuit(fields, line),
    )
    _check_reactors(fields, line)
    _check_banks(fields, line)
    return line


def _read_reactor(fields: Fields, line: Line) -> ShuntReactor | None:
    """X1 = kV² / Mvar, which holds for a three-phase plate and for a single-phase one."""
    fields.allow(["at", *_REACTOR_SIZES, "rated_kv", "neutral_ohm"])
    fields.require("at")
    terminal = fields.choice("at", line.terminals, "terminal")
    size = fields.one_of(*_REACTOR_SIZES)
    if size == "x1_ohm":
        fields.one_of("x1_ohm", "rated_kv")
        x1_ohm = fields.number("x1_ohm", SETTINGS.reactor_ohm, "give it in primary ohms")
    else:
        fields.require("rated_mvar")
        mvar = fields.number("rated_mvar", SETTINGS.rated_mvar, "give it in Mvar")
        bounds = scaled(SETTINGS.reactor_voltage_pu, line.nominal_kv)
        rated_kv = fields.number("rated_kv", bounds, "give it in kV") or line.nominal_kv
        x1_ohm = rated_kv**2 / mvar if mvar else None
    if terminal is None or x1_ohm is None:
        return None
    bounds = (0, SETTINGS.max_neutral_over_x1 * x1_ohm)
    neutral_ohm = fields.number("neutral_ohm", bounds, "most have about 0.3 of the reactor's X1")
    return ShuntReactor(terminal, x1_ohm, neutral_ohm or 0.0)


def _check_reactors(fields: Fields, line: Line) -> None:
    reactors_s = sum(1 / reactor.x1_ohm for reactor in line.shunt_reactors)
    charging_s = sum(
        each.length_km * each.positive.shunt_s_per_km(line.frequency_hz).imag
        for each in line.segments
    )
    if reactors_s > SETTINGS.max_shunt_compensation * charging_s:
        fields.report(
            "shunt_reactors",
            f"they take {reactors_s * line.nominal_kv**2:.4g} Mvar, but the line charges with only "
            f"{charging_s * line.nominal_kv**2:.4g}; check their ratings and the line's length, "
            "and leave out reactors on the bus",
        )


def _read_bank(fields: Fields, line: Line) -> SeriesCapacitor | None:
    fields.allow(["at", *_BANK_SIZES, "rated_current_a", *_LEVELS, "inside_vts"])
    node, inside_vts = _bank_place(fields, line)
    if "rated_mvar" in fields or "protective_level_pu" in fields:
        fields.require("rated_current_a")
    rated_a = fields.number("rated_current_a", SETTINGS.bank_current_a, "give it in amperes")
    x_ohm = _bank_ohm(fields, line, rated_a)
    if node is None or x_ohm is None:
        return None
    return SeriesCapacitor(node, x_ohm, _protective_level_kv(fields, x_ohm, rated_a), inside_vts)


def _bank_place(fields: Fields, line: Line) -> tuple[str | None, bool]:
    """The bank's node, and whether it lies between the ends' VTs."""
    fields.require("at")
    nodes = dict.fromkeys(node for each in line.segments for node in (each.start, each.end))
    node = fields.choice("at", nodes, "terminal or node")
    inside_vts = fields.flag("inside_vts") or "inside_vts" not in fields
    if node in line.terminals:
        if "inside_vts" not in fields:  # a wrong guess would move every location
            advice = "true if the VTs are on the bus side of the bank, false if on the line side"
            fields.report("inside_vts", f"is missing; write {advice}")
    elif node and len(branches(line, node)) > 2:
        fields.report("at", f"{node!r} is a tap; give the bank a node of its own on its leg")
    elif node and fields.table.get("inside_vts") is False:
        fields.report("inside_vts", f"cannot be false, since {node!r} is along the line")
    return node, inside_vts


def _bank_ohm(fields: Fields, line: Line, rated_a: float | None) -> float | None:
    """The reactance of one phase: X = 1 / ωC = Q / 3I², or a share of the line's X1."""
    match fields.one_of(*_BANK_SIZES):
        case "capacitance_uf":
            uf = fields.number("capacitance_uf", SETTINGS.bank_uf, "give it in µF")
            return uf and 1e6 / (math.tau * line.frequency_hz * uf)
        case "rated_mvar":
            mvar = fields.number("rated_mvar", SETTINGS.rated_mvar, "give it in Mvar")
            return mvar and rated_a and mvar * 1e6 / (3 * rated_a**2)
        case "compensation_percent":
            percent = fields.number("compensation_percent", (1, 100), "write 40 for 40%")
            return percent and percent / 100 * _x1_ohm(line)
        case _:
            fields.require("x_ohm")
            return fields.number("x_ohm", SETTINGS.bank_ohm, "give it in primary ohms, unsigned")


def _protective_level_kv(fields: Fields, x_ohm: float, rated_a: float | None) -> float | None:
    """The varistor's crest voltage. One per unit is the crest at rated current, √2·I·X."""
    kv_per_a = math.sqrt(2) * x_ohm / 1e3
    if fields.one_of(*_LEVELS) == "protective_level_pu":
        level_pu = fields.number("protective_level_pu", SETTINGS.protective_level_pu)
        return level_pu and rated_a and level_pu * rated_a * kv_per_a
    level_kv = fields.number("protective_level_kv")
    low_a, high_a = SETTINGS.varistor_onset_a
    if level_kv is not None and not low_a <= level_kv / kv_per_a <= high_a:
        fields.report(
            "protective_level_kv",
            f"the varistor would conduct from {level_kv / kv_per_a:.4g} A, but banks have "
            f"{span(SETTINGS.varistor_onset_a)}; give the crest in kV, or use protective_level_pu",
        )
    return level_kv


def _check_banks(fields: Fields, line: Line) -> None:
    nodes = [bank.node for bank in line.series_capacitors]
    banks_ohm = sum(bank.x_ohm for bank in line.series_capacitors)
    if len(set(nodes)) < len(nodes):
        twice = max(nodes, key=nodes.count)
        fields.report("series_capacitors", f"two are at {twice!r}; give them as one bank")
    elif banks_ohm > SETTINGS.max_series_compensation * _x1_ohm(line):
        fields.report(
            "series_capacitors",
            f"they have {banks_ohm:.4g} Ω, more than the line's X1 of {_x1_ohm(line):.4g} Ω; check "
            "their units, and give the line's X1 without the capacitors",
        )


def _x1_ohm(line: Line) -> float:
    return sum(
        each.length_km * each.positive.series_ohm_per_km(line.frequency_hz).imag
        for each in line.segments
    )


def _read_parallel_circuit(fields: Fields, line: Line) -> Literal["in service", "earthed"] | None:
    state = fields.choice("parallel_circuit", ("in service", "earthed", "open"))
    if state in (None, "open"):
        return None
    if len(line.terminals) > 2:
        fields.report("parallel_circuit", "applies only to a line with two terminals")
    elif not any(segment.mutual_ohm_per_km for segment in line.segments):
        fields.report(
            "parallel_circuit",
            "needs the mutual impedance of the coupled segments: r0m_ohm_per_km and x0m_ohm_per_km",
        )
    return "earthed" if state == "earthed" else "in service"
