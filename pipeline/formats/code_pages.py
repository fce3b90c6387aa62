"""Which legacy code page a text is in.

A record holds only a few words outside ASCII, too few for general detectors. Here each code page
is charged the bits of surprise in the words that it would give, and the cheapest wins.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

_SAMPLE_BYTES = 120  # of distinct words; more changes no answer and costs time
_UNLIKELY_BITS = 20.0  # a character that the language does not use
_CASE_BITS = 5.0  # a capital straight after a small letter
_SIGNS = dict.fromkeys("°ºªµΩ№±²³–—‘’“”«»€£§·×…\xa0", 8.0)
_UTF8_HAN = ("一".encode(), "龥".encode())
_WORD_BYTES = bytes(byte if byte >= 0x40 and byte != 0x5F else 0x20 for byte in range(256))


@dataclass(frozen=True)
class _CodePage:
    name: str
    prior_bits: float  # how rare it is among fault records
    bits: Mapping[str, float]  # of each character outside ASCII
    beside_ascii_bits: float = 0.0  # for one of its letters next to an ASCII letter
    in_a_row_bits: float = 0.0  # for two of its letters together, or one as a whole word
    common: tuple[bytes, bytes] = (
        b"",
        b"",
    )  # the range of its everyday characters of several bytes


def _ranked(letters: str, first_bits: float) -> dict[str, float]:
    """Letters from commonest to rarest, each a little dearer than the last."""
    bits = {letter: first_bits + 5 * (i / len(letters)) ** 1.5 for i, letter in enumerate(letters)}
    return _SIGNS | {letter.upper(): cost + 0.5 for letter, cost in bits.items()} | bits


@cache
def _code_pages() -> tuple[_CodePage, ...]:
    western = _ranked("éóãáíçñüäöèêúàõâßôåøæòìùîûëïœ", 3.5)
    central = _ranked("áíéěłóřčąęšžżýśűőůńćăüöäúşţźňľťďôđâî", 3.5)
    turkish = _ranked("ıüşçğöİ", 3.5)
    cyrillic = _ranked("оаеинтрвслкпмдуязыбчгфцьйщжхшюіэёїєъ", 3.2)
    greek = _ranked("αοτεισνηρπκμυλςάίόέγωδήύχθφώβξζψ", 3.4)
    # The words of a substation: line, current, voltage, phase, bus, protection, trip and so on.
    simplified = "线路电流压相母保护动作跳闸合开关零序变站主高低侧段通道频率差距离重启备用进出故障"
    traditional = (
        "線路電流壓相母保護動作跳脫閘合開關零序變站所主高低側段通道頻率差距離重啟備用進出故障器斷"
    )
    japanese = "線路電流圧相母保護動作遮断器零変所主高低側回送地絡短号系統" + "".join(
        map(chr, [*range(0x3041, 0x3094), *range(0x30A1, 0x30FD)])
    )
    korean = "전류압선로상모보호동작차단기영변소주고저측회송지락계통번서울산대남북부"

    def words(characters: str) -> dict[str, float]:
        return _SIGNS | dict.fromkeys(characters, 6.5)

    return (
        # With the odd stray byte, or a character that a fixed-width field has cut in two.
        _CodePage("utf-8", 0, central | cyrillic | western | words(simplified), common=_UTF8_HAN),
        _CodePage("cp1252", 0, western, in_a_row_bits=4),
        _CodePage("cp1251", 1, cyrillic, beside_ascii_bits=5),
        _CodePage("gb18030", 1, words(simplified), 1, common=(b"\xb0\xa1", b"\xd7\xf9")),
        _CodePage("cp866", 3, cyrillic, beside_ascii_bits=5),
        _CodePage("cp1250", 3, central, in_a_row_bits=3),
        _CodePage("cp850", 4, western, in_a_row_bits=4),
        _CodePage("cp1254", 4, turkish, in_a_row_bits=3),
        _CodePage("koi8-r", 7, cyrillic, beside_ascii_bits=5),
        _CodePage("cp1253", 7, greek, beside_ascii_bits=5),
        _CodePage("cp932", 4, words(japanese), 1, common=(b"\x88\x9f", b"\x98\x72")),
        _CodePage("cp949", 4, words(korean), 1, common=(b"\xb0\xa1", b"\xc8\xfe")),
        _CodePage("cp950", 4, words(traditional), 1, common=(b"\xa4\x40", b"\xc6\x7e")),
    )


def likeliest_code_page(data: bytes) -> str:
    """The code page in which text that is not flawless Unicode reads best."""
    lines = [line for line in data[:1_000_000].splitlines() if not line.isascii()][:200]
    words = dict.fromkeys(b" ".join(lines).translate(_WORD_BYTES).split())
    sample = b" ".join(word for word in words if not word.isascii())[:_SAMPLE_BYTES]
    best, least_bits = "cp1252", math.inf
    for page in _code_pages():
        if (bits := _surprise_bits(sample, page, least_bits)) < least_bits:
            best, least_bits = page.name, bits
    return best


def _surprise_bits(sample: bytes, page: _CodePage, give_up_bits: float) -> float:
    total = page.prior_bits
    text = f" {sample.decode(page.name, errors='replace')} "
    for before, letter, after in zip(text, text[1:], text[2:], strict=False):
        if letter.isascii():
            continue
        total += page.bits.get(letter) or _unlisted_bits(letter, page)
        if letter not in _SIGNS:
            total += _CASE_BITS * (before.islower() and letter.isupper())
            total += page.in_a_row_bits * (not before.isascii() or before == after == " ")
            beside_ascii = any(other.isascii() and other != " " for other in (before, after))
            total += page.beside_ascii_bits * beside_ascii
        if total >= give_up_bits:
            break
    return total


def _unlisted_bits(letter: str, page: _CodePage) -> float:
    code = letter.encode(page.name, errors="ignore")
    is_common = len(code) == len(page.common[0]) > 0 and page.common[0] <= code <= page.common[1]
    if page.name in ("gb18030", "cp949"):  # their later additions have a lower second byte
        is_common = is_common and code[1] > 0xA0
    return 12.5 if is_common else _UNLIKELY_BITS
