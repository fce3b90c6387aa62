"""Finds the line, end or tower that a person meant, however they spelt it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import dropwhile, pairwise, permutations
from pathlib import Path

from faultcause.pipeline.core import Line, Tower
from faultcause.pipeline.formats.utility.settings import SETTINGS

_FILLERS = re.compile(
    "lines?|linea|linha|ligne|(?:frei)?leitung|ltg|линия|l|lt|ld|tl|ohl|вл|квл|кл|лэп|л|"
    "cable|cabo|kabel|feeder|fdr|alimentador|"
    "no|nr|n|num|circuito?|ckt|cct|c|terne|stromkreis|цепь|ц|to|and|the|de|del|da|do|"
    "se|sub|substation|subestacion|subestacao|poste|uw|пс"
)
_SAME = {"i": "1", "ii": "2", "iii": "3", "iv": "4", "sankt": "st", "saint": "st"}
_KV = re.compile(r"(\d{1,4}(?:[.,]\d+)?)[ -]?(?:kv|кв)(?![^\W\d_])")
_PART_OF = re.compile(r".*\b(?:tap to|section of|tramo de|trecho d[ae]|отпаика от)\b")
_TOWER_WORDS = re.compile(
    "t|twr|tower|s|str|structure|p|pole|torre|apoyo|e|estru[ct]+ura|pylone|m|mast|опора|оп|no|nr|n"
)
_SPAN_WORDS = re.compile(
    "span|between|towers|poles|structures|to|and|vano|vao|entre|torres|apoyos|a|y|"
    "portee|pylones|et|(?:spann)?feld|zwischen|masten|bis|und|пролете?|между|опорами|опоры|и"
)
_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "æ": "ae", "œ": "oe"})


def fold(text: str) -> str:
    """Without case, accents, full-width forms or repeated spaces."""
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_LETTERS)
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def words_of(text: str) -> list[str]:
    """The runs of letters and digits in a text, without case or accents."""
    return re.findall(r"[^\W_]+", fold(text))


def _tokens(text: str) -> list[str]:
    """Words and numbers apart, the numbers without leading zeros."""
    found = re.findall(r"[^\W\d_]+|\d+", fold(text[: SETTINGS.max_name_characters]))
    return [token.lstrip("0") or "0" for token in found]


@dataclass(frozen=True)
class _Name:
    words: tuple[str, ...]
    numbers: frozenset[str]
    kv: float | None

    @classmethod
    def of(cls, text: str) -> "_Name":
        text = fold(text[: SETTINGS.max_name_characters])
        stated = _KV.search(text)
        tokens = [_SAME.get(token, token) for token in _tokens(_KV.sub(" ", text))]
        return cls(
            tuple(t for t in tokens if not t.isdigit() and not _FILLERS.fullmatch(t)),
            frozenset(filter(str.isdigit, tokens)),
            float(stated[1].replace(",", ".")) if stated else None,
        )


class LineFinder:
    """Matches names as other files spell them to a set of lines.

    Case, accents, the order of the ends, words such as "line", abbreviations and typing slips do
    not count. A circuit number or a voltage that differs does.
    """

    def __init__(self, lines: Iterable[Line]) -> None:
        self._exact: dict[str, list[Line]] = {}
        self._forms: list[tuple[Line, _Name]] = []
        self._holders: dict[str, set[int]] = {}  # the forms that have a word or a number
        for line in lines:
            self._exact.setdefault(" ".join(words_of(line.name)), []).append(line)
            for form in _forms(line):
                for key in (*form.words, *_joined(form.words), *form.numbers):
                    self._holders.setdefault(key, set()).add(len(self._forms))
                self._forms.append((line, form))
        self._like = cache(self._words_like)
        self._found = cache(self._find)

    def find(self, name: str) -> tuple[Line, ...]:
        """The lines that fit a name best: none, one, or several that fit equally well."""
        return self._found(name)

    def _find(self, text: str) -> tuple[Line, ...]:
        if exact := self._exact.get(" ".join(words_of(text))):
            return tuple(exact)
        name = _Name.of(_PART_OF.sub("", fold(text[: SETTINGS.max_name_characters])))
        keys = [like for word in name.words for like in self._like(word)]
        keys += _joined(name.words) if name.words else name.numbers
        costs: dict[str, tuple[float, Line]] = {}
        for index in sorted({index for key in keys for index in self._holders.get(key, ())}):
            line, form = self._forms[index]
            cost = self._cost(name, line, form)
            if cost is not None and (line.name not in costs or cost < costs[line.name][0]):
                costs[line.name] = cost, line
        least = min((cost for cost, _ in costs.values()), default=0)
        return tuple(line for cost, line in costs.values() if cost == least)

    def _cost(self, name: _Name, line: Line, form: _Name) -> float | None:
        """How many slips turn the form into the name; None if it is another line's name."""
        # 220 and 230, or 500 and 525, are one voltage class under two names.
        if name.kv and abs(name.kv / line.nominal_kv - 1) > 0.1:
            return None
        voltage = {f"{line.nominal_kv:g}"}
        said, own = name.numbers - voltage, form.numbers - voltage
        if not (said <= own or own <= said):
            return None
        if not name.words:  # a code such as L-204; a lone circuit number names nothing
            return None if not said or said != own or (form.words and len(max(said)) < 2) else 0
        slips = self._words_cost(name.words, form.words)
        return None if slips is None else slips + 0.5 * bool(said - own)

    def _words_cost(self, typed: Sequence[str], known: Sequence[str]) -> int | None:
        """Each word must have its like on the other side, in any order."""
        if _joined(typed) == _joined(known):
            return 0
        left, spare, total = list(known), list[str](), 0
        for word in sorted(typed, key=lambda word: word not in known):
            like = self._like(word)
            if fitting := [each for each in left if each in like]:
                left.remove(best := min(fitting, key=like.__getitem__))
                total += like[best]
            else:
                spare.append(word)
        if not spare and not left:
            return total
        # An initial, as in "B. Tölz", where both ends are still named.
        if len(spare) == len(left) == 1 and len(typed) > 2 and spare[0] == left[0][0]:
            return total + 1
        # A space may have been dropped, added or mistyped, in the first end or in the last.
        for rest in (slice(1, None), slice(-1)) if len(typed) != len(known) else ():
            word, other = (typed[0], known[0]) if rest.start else (typed[-1], known[-1])
            if other in self._like(word) and len(typed) > 1 < len(known):
                slips = _typing_slips("".join(typed[rest]), "".join(known[rest]))
                if slips is None:
                    slips = self._words_cost(typed[rest], known[rest])
                if slips is not None:
                    return slips + self._like(word)[other]
        return None

    def _words_like(self, word: str) -> dict[str, int]:
        return {
            known: slips
            for known in self._holders
            if not known.isdigit() and (slips := _slips(word, known)) is not None
        }


def _forms(line: Line) -> list[_Name]:
    """A line goes by its name, by its file's name, and by any two of its ends."""
    own = _Name.of(line.name)
    forms = [own, *([_Name.of(Path(line.source).stem)] if line.source.endswith(".toml") else [])]
    ends = [[_Name.of(n) for n in (end, *line.aliases.get(end, ()))] for end in line.terminals]
    for first, second in permutations(ends, 2):
        forms += [
            _Name(a.words + b.words, own.numbers | a.numbers | b.numbers, None)
            for a in first
            for b in second
        ]
    forms.append(_Name(tuple(word for end in ends for word in end[0].words), own.numbers, None))
    return list(dict.fromkeys(forms))


def _joined(words: Sequence[str]) -> list[str]:
    """The words with no spaces, so that McNary is Mc Nary."""
    return ["".join(words)] if words else []


def _slips(typed: str, known: str) -> int | None:
    """The typing slips between two words, with an abbreviation as one; None if they differ more."""
    if typed == known:
        return 0
    short, long = sorted((typed, known), key=len)
    if len(short) >= SETTINGS.shortest_abbreviation and short[0] == long[0]:
        rest = iter(long)
        has_no_vowels = short.isascii() and not re.search("[aeiou]", short[1:])
        if known.startswith(typed) or (has_no_vowels and all(letter in rest for letter in short)):
            return 1
    return _typing_slips(typed, known)


def _typing_slips(typed: str, known: str) -> int | None:
    letters = max(len(typed), len(known))
    allowed = sum(letters >= needed for needed in SETTINGS.letters_for_slips)
    if abs(len(typed) - len(known)) > allowed or len(set(typed) ^ set(known)) > 2 * allowed:
        return None
    return slips if (slips := _edit_distance(typed, known)) <= allowed else None


def _edit_distance(first: str, second: str) -> int:
    """Letters added, dropped, changed or swapped with a neighbour (Damerau and Levenshtein)."""
    before, above = list[int](), list(range(len(second) + 1))
    for i, a in enumerate(first, 1):
        row = [i]
        for j, b in enumerate(second, 1):
            row.append(min(above[j] + 1, row[-1] + 1, above[j - 1] + (a != b)))
            if i > 1 and j > 1 and (a, b) == (second[j - 2], first[i - 2]):
                row[-1] = min(row[-1], before[j - 2] + 1)
        before, above = above, row
    return above[-1]


def find_end(line: Line, name: str) -> str | None:
    """The one terminal that a name means, in spite of a slip or an abbreviation; else None."""

    def letters(text: str) -> str:
        parts = _Name.of(text)
        return "".join([*parts.words, *sorted(parts.numbers)]) or fold(text)

    found = [
        (slips, terminal)
        for terminal in line.terminals
        for known in (terminal, *line.aliases.get(terminal, ()))
        if (slips := _slips(letters(name), letters(known))) is not None
    ]
    best = {terminal for slips, terminal in found if slips == min(found)[0]}
    return best.pop() if len(best) == 1 else None


def find_tower(line: Line, name: str) -> Tower | None:
    """The one tower that a name means, so that `Tower 41` is `T041`; else None."""
    wanted = _tower_key(_tokens(name))
    found = [tower for tower in line.towers if fold(tower.name) == fold(name)] or [
        tower for tower in line.towers if wanted and _tower_key(_tokens(tower.name)) == wanted
    ]
    return found[0] if len(found) == 1 else None


def find_span(line: Line, name: str) -> tuple[Tower, Tower] | None:
    """The two neighbouring towers that a name such as `Mast 48-49` means; else None."""
    if re.search(r"\d[.,]\d", name):  # one number, such as 1,002
        return None
    tokens = list(dropwhile(_SPAN_WORDS.fullmatch, _tokens(name)))
    pairs = set()
    for at in range(1, len(tokens)):
        one = _tower_key(tokens[:at])
        other = _tower_key(dropwhile(_SPAN_WORDS.fullmatch, tokens[at:]))
        # The second may leave out what the first begins with, as in B48-49.
        for whole in (other, one[: -len(other)] + other) if other else ():
            pairs |= {(one, whole), (whole, one)}
    towers = sorted(line.towers, key=lambda tower: (tower.terminal, tower.distance_km))
    keys = [_tower_key(_tokens(tower.name)) for tower in towers]
    found = [
        (near, far)
        for (near, far), named in zip(pairwise(towers), pairwise(keys), strict=True)
        if named in pairs and near.terminal == far.terminal
    ]
    return found[0] if len(found) == 1 else None


def _tower_key(tokens: Iterable[str]) -> tuple[str, ...]:
    """Without words for a tower, but only before the number: in 41E a letter is part of it."""
    return tuple(dropwhile(_TOWER_WORDS.fullmatch, tokens))
