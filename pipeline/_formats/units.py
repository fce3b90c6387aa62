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
