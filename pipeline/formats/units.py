"""Units as files spell them, reduced to volts and amperes."""

import re
import unicodedata
from functools import lru_cache

_BASES = {
    "V": ("v", "volt", "volts", "voltios", "voltio", "vac", "vdc", "в", "вольт", "伏", "伏特"),
    "A": ("a", "amp", "amps", "ampere", "amperes", "amperios", "а", "ампер", "安", "安培"),
}
_PREFIXES = {
    1.0: ("",),
    1e3: ("k", "K", "к", "К", "kilo", "千"),
    1e6: ("M", "М", "mega"),
    1e9: ("G",),
    1e-3: ("m", "м", "milli", "毫"),
    1e-6: ("u", "μ", "мк", "micro"),
    1e-9: ("n",),
}
_FACTORS = {prefix: factor for factor, prefixes in _PREFIXES.items() for prefix in prefixes}
_BRACKETED = re.compile(r"(.{1,200})[(\[]([^()\[\]]{1,20})[)\]]")
_APPENDED = re.compile(r"(.{1,200})[_/, ](\w{1,8})")
_BARE_QUANTITY = re.compile(r"(?i)[ivu]|current|voltage")
_PHASE_CURRENT = re.compile(r"(?i)3?i_?(?:[abcnrstge0-3]|l[123]|dc)")
_QUALIFIER = re.compile(r"(?i)[\s_(]*(?:rms|peak|pk|prim?|sec)?[\s.)]*$")


@lru_cache(maxsize=256)
def base_unit(unit: str) -> tuple[str, float]:
    """("V", 1000.0) for "kV". What is neither a voltage nor a current keeps its spelling."""
    word = _QUALIFIER.sub("", unicodedata.normalize("NFKC", unit[:32]).strip(" []("), count=1)
    for base, spellings in _BASES.items():
        for spelling in spellings:
            if word.lower().endswith(spelling):
                prefix = word[: -len(spelling)].strip()
                factor = _FACTORS.get(prefix if len(prefix) < 2 else prefix.lower())
                # Nobody records mega-amperes: MA is mA from a device that has only capitals.
                if factor:
                    return base, 1e-3 if (base, factor) == ("A", 1e6) else factor
    return unit, 1.0


def split_unit(label: str) -> tuple[str, str, float]:
    """("VA", "V", 1000.0) for "VA (kV)", "VA [kV]", "VA/kV" or "VA_kV"."""
    label = label.replace("（", "(").replace("）", ")")
    if found := _BRACKETED.fullmatch(label):
        name, (unit, factor) = found[1].strip(), base_unit(found[2].strip())
        # In "I(A)" and "Current (B)" the letter is a phase.
        if not (found[2] in "ABCabc" and _BARE_QUANTITY.fullmatch(name)):
            return name, unit, factor
    elif found := _APPENDED.fullmatch(label):
        name, (unit, factor) = found[1].strip(), base_unit(found[2])
        is_phase = found[2] in "Aa" and not _PHASE_CURRENT.fullmatch(name)
        if unit in _BASES and not is_phase:
            return name, unit, factor
    return label, "", 1.0
