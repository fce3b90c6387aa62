"""One row of a register as a section of line, in the units of a line file."""

import cmath
import math
import re
from dataclasses import dataclass, field

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats.text import quote
from faultcause.pipeline.formats.utility.names import words_of
from faultcause.pipeline.formats.utility.settings import SETTINGS
from faultcause.pipeline.formats.utility.sheet import (
    CellError,
    Column,
    HeadedSheet,
    SheetRow,
    Vocabulary,
)
from faultcause.pipeline.formats.utility.units import (
    Unit,
    find_unit,
    stated_number,
)

LINE_WORDS = "line|linea|linha|lt|ligne|liaison|leitung|линия|линии|вл|лэп"
NAME_WORDS = "name|nombre|nome|nom|denominacion|bezeichnung|наименование|название|имя"
FROM_WORDS = "from|desde|origen|origem|depart|origine|von|anfang|начало|начала|от|откуда"
_LENGTH = r"length|len|longitud|comprimento|extensao|longueur|\w*la?e?nge|длина|протяженность"
_STATION = "(?:bus|station|substation|terminal|end|se|subestacion|subestacao|poste|extremo|пс)"
_ZERO = r"(?:zero|cero|homopola\w+|null\w*|нулев\w+)"
_ANGLE = "(?:angle|ang|deg|angulo|winkel|угол)"
_QUANTITIES = {  # each with its Latin and Cyrillic letter, and its name
    "x": ("[xх]", r"reactanc\w+|reatancia|\w*reaktanz\w*|(?:реактивное|индуктивное) сопр\w*"),
    "r": ("r", r"resist[ae]nc\w+|\w*widerstand\w*|\w*resistanz|активное сопр\w*"),
    "z": ("z", r"impedanc\w+|\w*impedanz"),
    "b": ("[bв]", r"susceptanc\w+|suszeptanz|charging|проводимость"),
    "c": ("[cс]", r"^cb|capacitanc\w+|capacite|\w*kapazitat\w*|емкость"),
}
VOCABULARY: Vocabulary = (
    ("", r"gmr|ratio|temp\w*|rating|ampacity|owner|date|year|latitude|longitude|cross section"),
    ("angle0", rf"z ?0\b.*\b{_ANGLE}|{_ANGLE}\b.*\bz ?0"),
    ("angle1", rf"z ?1\b.*\b{_ANGLE}|{_ANGLE}\b.*\bz ?1"),
    ("r0m", "r ?0 ?m|rm0?|mutual r0?"),
    ("x0m", "x ?0 ?m|xm0?|mutual x0?"),
    ("", r"mutu\w+|negative|^[rxz] ?2|^x r$|^r x$"),
    *(
        (f"{key}0", rf"{sign} ?[0oо]|(?=.*\b{_ZERO}\b).*\b(?:{sign}|{name})")
        for key, (sign, name) in _QUANTITIES.items()
    ),
    *(
        (f"{key}1", rf"{sign} ?1|^{sign}[d]?(?! (?:end|station|bus))|{name}|pos\w* seq\w* {sign}")
        for key, (sign, name) in _QUANTITIES.items()
    ),
    ("base_kv", "base kv|kv base|[uv] ?base|base voltage"),
    ("base_mva", r"base mva|mva base|s ?base|base power|potencia base|basisleistung"),
    ("length_unit", rf"(?:{_LENGTH}) units?|^units?$|^unidade?$|^unite$|^einheit$|^ед изм"),
    ("length", rf"{_LENGTH}|^km$|^miles$|^distance"),
    ("hz", r"hz|гц|freq\w*|frecuencia|частота"),
    ("kv", r"k ?v|кв|voltage|tension|tensao|voltaje|\w*spannung\w*|напряжени[ея]|u ?n(?:om)?|uном"),
    ("from", rf"{FROM_WORDS}|^de$|sending|start|inicio|{_STATION} (?:a|1|а|de)$"),
    ("to", rf"to|hasta|destino|para|arrivee|vers|nach|bis|конец|конца|до|куда|{_STATION} [b2б]$"),
    ("to", r"^(?:a|end|ende|fin|fim|extremite)$|receiving|^end (?:bus|station|substation)"),
    ("section", r"section|segment|tramo|trecho|troncon|abschnitt|участ\w+"),
    ("", r"conductor|condutor|conducteur|leiter\w*|провода?|circuits|tower|structure"),
    ("kind", "kind|type|tipo|typ|art|bauart|тип|construction|исполнение"),
    ("name", rf"(?:{NAME_WORDS})\b.*\b(?:{LINE_WORDS})|(?:{LINE_WORDS}|circuit|feeder) name"),
    ("name", rf"{NAME_WORDS}|leitungsname|leitungsbezeichnung"),
    ("circuit", r"^(?:circuito?|ckt|cct|terne|stromkreis|цепь)(?: (?:no|nr|id|number))?$"),
    ("code", rf"id|code|codigo|kennung|код|(?:{LINE_WORDS}) (?:no|nr|number)"),
    ("name", rf"^(?:{LINE_WORDS}|feeder|alimentador|ouvrage)$|^(?:{LINE_WORDS}) de"),
)
_CABLE = re.compile(r"\b(?:\w*[ck]ab(?:le|el)|cabo|ugc?|underground|subterr|souterr|submar|каб|кл)")
_OVERHEAD = re.compile(r"\b(?:overhead|ohl?\b|aere[ao]|aerien|freileitung|возд|вл\b)")
_DC = re.compile(r"\b(?:hv)?dc\b")
_SECONDARY = re.compile(r"\b(?:sec|secondary|secundari\w+|secondaire|sekundar|втор\w*)\b")
_UNIT_KINDS = {
    "r": ("ohm", "pu"),
    "x": ("ohm", "pu", "henry"),
    "z": ("ohm", "pu"),
    "b": ("siemens", "pu", "mvar"),
    "c": ("farad",),
}
_EXAMPLES = {"b": "µS/km", "c": "nF/km"}
_MVA = "mva|мва"


@dataclass
class SectionReader:
    """Reads the cells of one register. `notes` gathers whatever was assumed, each once."""

    sheet: HeadedSheet
    base_mva: float | None
    notes: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        has = self.sheet.columns.__contains__
        for is_there, what, example in (
            (has("length"), "the length", "Length (km)"),
            (has("x1") or (has("z1") and has("angle1")), "the reactance X1", "X1 (ohm/km)"),
        ):
            if not is_there:
                raise self.sheet.lacks(what, example)
        if not self.sheet.rows:
            raise InputError(self.sheet.source, "it has a header, but no lines below it")

    @property
    def assumes_constants(self) -> bool:
        has = self.sheet.columns.__contains__
        return not all(has(f"z{s}") or (has(f"r{s}") and has(f"x{s}")) for s in "10")

    def number(self, row: SheetRow, name: str) -> float | None:
        """A value that needs no unit, or None if it is blank."""
        found = self._cell(row, name)
        return found[0] if found else None

    def nominal_kv(self, row: SheetRow) -> float | None:
        if not (found := self._cell(row, "kv")):
            return None
        value, column, in_cell = found
        unit = find_unit(in_cell or column.header)
        if unit.kind == "kv":
            return value * unit.size
        is_volts = value > SETTINGS.max_kv
        said = f"{quote(column.header)} names no unit, so values"
        self.notes[
            f"{said} above {SETTINGS.max_kv:g} were read as volts."
            if is_volts
            else f"{said} up to {SETTINGS.max_kv:g} were read as kV."
        ] = None
        return value / 1e3 if is_volts else value

    def kind(self, row: SheetRow) -> str | None:
        text = " ".join(words_of(" ".join(row[c] for c in self.sheet.columns.get("kind", ()))))
        if _DC.search(text):
            raise CellError("it is a DC line, whose file must be written by hand")
        is_cable, is_overhead = bool(_CABLE.search(text)), bool(_OVERHEAD.search(text))
        return None if is_cable == is_overhead else "cable" if is_cable else "overhead"

    def constants(self, row: SheetRow, kv: float, frequency_hz: float) -> dict[str, float]:
        """The numeric keys of a [[segments]] table. Raises one CellError for all bad cells."""
        errors = []
        try:
            length_km = self._length_km(row)
        except CellError as error:
            errors.append(str(error))
            length_km = 1.0
        per_km: dict[str, float] = {}
        for name in ("r1", "x1", "z1", "r0", "x0", "z0", "r0m", "x0m", "b1", "b0", "c1", "c0"):
            try:
                if (value := self._per_km(row, name, length_km, kv, frequency_hz)) is not None:
                    per_km[name] = value
            except CellError as error:
                errors.append(str(error))
        if errors:
            raise CellError("; ".join(errors))
        z1 = self._impedance(row, per_km, "1", None, frequency_hz)
        z0 = self._impedance(row, per_km, "0", z1, frequency_hz)
        values = {"length_km": length_km}
        impedances = {"1": z1, "0": z0, "0m": complex(per_km.get("r0m", 0), per_km.get("x0m", 0))}
        for sequence, z in impedances.items():
            if z or sequence != "0m":
                values |= {f"r{sequence}_ohm_per_km": z.real, f"x{sequence}_ohm_per_km": z.imag}
        for sequence in "10":  # planning models write 0 for a capacitance that nobody worked out
            if farad := per_km.get(f"c{sequence}"):
                values[f"c{sequence}_nf_per_km"] = farad * 1e9
            elif siemens := per_km.get(f"b{sequence}"):
                values[f"b{sequence}_us_per_km"] = siemens * 1e6
        return values

    def _cell(self, row: SheetRow, name: str) -> tuple[float, Column, str] | None:
        """The number in the field's first filled column, with any unit that follows it."""
        for column in self.sheet.columns.get(name, ()):
            if found := self.sheet.quantity(row, column):
                return found[0], column, found[1]
        return None

    def _length_km(self, row: SheetRow) -> float:
        lengths_km = []
        for column in self.sheet.columns["length"]:
            if not (found := self.sheet.quantity(row, column)):
                continue
            value, in_cell = found
            places = (in_cell, self.sheet.text(row, "length_unit"), column.header)
            if not (km := next(filter(None, (find_unit(t).length_km for t in places)), None)):
                raise _no_unit(column, "km")
            lengths_km += [value * km] if value else []
        if not lengths_km or min(lengths_km) < 0:
            raise CellError(f"{quote(self.sheet.columns['length'][0].header)} must be above 0")
        if max(lengths_km) > min(lengths_km) * (1 + SETTINGS.route_tolerance):
            raise CellError("its columns of length differ; give each section a row and one length")
        return lengths_km[0]

    def _per_km(
        self, row: SheetRow, name: str, length_km: float, kv: float, frequency_hz: float
    ) -> float | None:
        """In ohms, siemens or farads per km."""
        if not (found := self._cell(row, name)):
            return None
        value, column, in_cell = found
        if _SECONDARY.search(" ".join(words_of(column.header))):
            raise CellError(f"{quote(column.header)} is in secondary ohms; give primary ones")
        unit = self._unit(name, column, in_cell)
        value *= unit.size / (unit.length_km or length_km)
        if unit.kind == "pu":
            base_ohm = (self.number(row, "base_kv") or kv) ** 2 / self._base_mva(row, column)
            return value / base_ohm if name[0] == "b" else value * base_ohm
        return value * {"henry": math.tau * frequency_hz, "mvar": kv**-2}.get(unit.kind, 1.0)

    def _unit(self, name: str, column: Column, in_cell: str) -> Unit:
        unit = find_unit(in_cell or column.header)
        if unit.kind not in _UNIT_KINDS[name[0]]:
            raise _no_unit(column, _EXAMPLES.get(name[0], "ohm/km"))
        return unit

    def _base_mva(self, row: SheetRow, column: Column) -> float:
        base_mva = (
            self.number(row, "base_mva")
            or stated_number(column.header, _MVA)
            or self.base_mva
            or stated_number(" ".join([self.sheet.title, *self.sheet.headers]), _MVA)
        )
        if not base_mva:
            raise CellError("values per unit need a base; add a column 'Base MVA' or --base-mva")
        return base_mva

    def _impedance(
        self,
        row: SheetRow,
        per_km: dict[str, float],
        sequence: str,
        z1: complex | None,
        frequency_hz: float,
    ) -> complex:
        """A typical value stands in for a column that is absent, but never for a blank cell."""
        r, x, z = (per_km.get(letter + sequence) for letter in "rxz")
        if r is not None and x is not None:
            return complex(r, x)
        if z is not None and (angle_deg := self.number(row, f"angle{sequence}")) is not None:
            return cmath.rect(z, math.radians(angle_deg))
        for name in (f"x{sequence}", f"r{sequence}", f"z{sequence}", f"angle{sequence}"):
            if (column := self.sheet.column(name)) and self.number(row, name) is None:
                raise CellError(f"{quote(column.header)} is blank")
        if z is not None:
            raise CellError(f"Z{sequence} needs its angle, in a column 'Z{sequence} angle'")
        if self.kind(row) == "cable":
            raise CellError(f"a cable needs R{sequence} and X{sequence}; no typical values fit")
        self.notes[
            f"It lacks R{sequence} or X{sequence}, so values typical of overhead lines were used, "
            "and locations will be less sure. `calibrate` can correct them."
        ] = None
        if z1 is None:
            return complex(SETTINGS.typical_r1_over_x1 * (x or 0), x or 0)
        typical_r0 = z1.real + SETTINGS.earth_return_ohm_per_km_hz * frequency_hz
        return complex(r or typical_r0, x or SETTINGS.typical_x0_over_x1 * z1.imag)


def _no_unit(column: Column, example: str) -> CellError:
    return CellError(
        f"{quote(column.header)} names no unit that fits; add one to the header, or give "
        f"--header '{column.header}={column.header} ({example})'"
    )
