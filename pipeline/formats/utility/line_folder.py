"""Writes the lines of a register into a folder, under names that every system takes."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats.utility.settings import SETTINGS
from faultcause.pipeline.formats.utility.sheet import Problem

# Windows keeps these for devices, and a scan gives `line.toml` to every record beside it.
_RESERVED = re.compile(r"con|prn|aux|nul|(?:com|lpt)\d|line|")


@dataclass(frozen=True)
class RegisteredLine:
    line: Line
    file_name: str  # safe on every system, and unlike that of any other line of the register
    text: str  # of its line file
    rows: tuple[int, ...]  # of the register


@dataclass(frozen=True)
class WrittenLines:
    written: tuple[Path, ...]
    unchanged: tuple[Path, ...]
    problems: tuple[Problem, ...]


def safe_stems(names: Sequence[str]) -> list[str]:
    """A file name without a suffix for each name. They differ even on a disk that ignores case."""

    def slug(name: str) -> str:
        words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower())
        return "-".join(words).encode()[: SETTINGS.max_stem_bytes].decode(errors="ignore")

    counts, seen, stems = Counter(slug(name).casefold() for name in names), Counter[str](), []
    for name in names:
        stem = slug(name)
        if counts[stem.casefold()] > 1 or _RESERVED.fullmatch(stem):
            # From the name, so that a line keeps its file when the rows are sorted anew.
            digest = hashlib.sha256(ascii((name, seen[name])).encode()).hexdigest()
            stem = f"{stem or 'line'}-{digest[:6]}"
        seen[name] += 1
        stems.append(stem)
    return stems


def write_lines(
    lines: Iterable[RegisteredLine], folder: Path, *, replace: bool = False
) -> WrittenLines:
    """Write each line's file. One that is there with other content is a problem, and stays.

    Args:
        lines: From `read_register`.
        folder: It is made if need be.
        replace: Replace files that differ, and lose any changes that were made to them.

    Raises:
        InputError: The folder cannot be made.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(folder, f"no folder can be made there ({error.strerror})") from None
    written, unchanged, problems = [], [], []
    for each in lines:
        path, data = folder / each.file_name, each.text.encode()
        try:
            if path.exists() and path.read_bytes() == data:
                unchanged.append(path)
            elif path.exists() and not replace:
                message = "it is there with other content, and was kept; --force replaces it"
                problems.append(Problem(str(path), None, message))
            else:
                part = path.with_name(f".{path.name}.part")
                part.write_bytes(data)
                written.append(part.replace(path))
        except OSError as error:
            problems.append(Problem(str(path), None, f"it cannot be written ({error.strerror})"))
        except UnicodeEncodeError:
            message = "the system's locale cannot spell this name; set PYTHONUTF8=1"
            problems.append(Problem(str(path), None, message))
    return WrittenLines(tuple(written), tuple(unchanged), tuple(problems))
