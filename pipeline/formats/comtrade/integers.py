"""The fastest parser of ASCII data, for rows of plain integers and then flags of 0 or 1.

It reads the eight bytes before a separator as one 64-bit word, and three multiplications fold the
digits into pairs, then fours, then the number.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from faultcause.pipeline.core import Flags, Floats, Integers

_Bytes = NDArray[np.uint8]
_Words = NDArray[np.uint64]

_LEAD = b"0" * 16  # so that the first field has two whole words before its end
_ZEROS = np.uint64(0x3030303030303030)
_MINUS_BITS = np.uint64(0x8080808080808080)
_KEEP_LAST = np.array([2**64 - 2 ** (64 - 8 * count) for count in range(9)], np.uint64)
_OFF, _ON = np.frombuffer(b",0,1", "<u2")


class _NotIntegersError(Exception):
    pass


def parse_integers(block: bytes, numbers: int, flags: int) -> tuple[Floats, Flags] | None:
    """Lines of so many numbers and then flags, as (columns, rows); None if anything is odd."""
    ending = b"\r\n" if block.endswith(b"\r\n") else b"\n"
    pattern = b"," * (numbers - 1) + ending
    try:
        if flags and b" " in block[: block.index(b"\n")][-2 * flags - 1 :]:  # among the flags
            block = _without_spaces(block)
        block, status = _split_off_flags(block, flags, ending)
        values = _fixed_width(block, pattern, numbers)
        if values is None:
            values = _any_width(_without_spaces(block), pattern, numbers)
        _require(len(status) == flags * values.shape[1])
    except _NotIntegersError:
        return None
    return values, status.reshape(values.shape[1], flags).T


def _split_off_flags(block: bytes, flags: int, ending: bytes) -> tuple[bytes, Flags]:
    """The lines without their flags, and the flags of one line after another.

    Relays write hundreds of flags. They take two bytes each, so they need no search.
    """
    if not flags:
        return block, np.empty(0, np.bool_)
    text = np.frombuffer(block, np.uint8)
    width = block.index(b"\n") + 1
    cut = width - len(ending) - 2 * flags
    _require(cut > 0)
    is_table = len(block) % width == 0 and not block[width - 1 :: width].strip(b"\n")
    if is_table:  # all lines are of one length
        table = text.reshape(-1, width)
        pairs = table[:, cut : -len(ending)].ravel().view("<u2")
        heads = np.concatenate([table[:, :cut], table[:, -len(ending) :]], axis=1)
    else:
        starts = np.flatnonzero(text == ord("\n")) + (cut + 1 - width)
        kept = np.ones(len(text), np.bool_)
        _runs_of_bytes(kept, 2 * flags)[starts] = np.void(2 * flags)
        pairs, heads = _runs_of_bytes(text, 2 * flags)[starts].view("<u2"), text[kept]
    status = pairs == _ON
    _require(np.count_nonzero(status) + np.count_nonzero(pairs == _OFF) == len(pairs))
    return heads.tobytes(), status


def _runs_of_bytes(array: NDArray[Any], length: int) -> NDArray[np.void]:
    """A view in which each item is so many bytes from its own position on."""
    return np.ndarray(len(array) - length, f"V{length}", array, strides=1)


def _without_spaces(block: bytes) -> bytes:
    """And without plus signs."""
    if b" " not in block and b"+" not in block:
        return block
    bare = block.translate(None, b" +")
    _require(_count_tokens(bare) == _count_tokens(block))  # "1 2" must not become 12
    return bare


def _count_tokens(block: bytes) -> int:
    in_token = np.frombuffer(block, np.uint8) > ord(",")
    return int(np.count_nonzero(in_token[:-1] > in_token[1:]))


def _require(condition: object) -> None:
    if not condition:
        raise _NotIntegersError


def _fixed_width(block: bytes, pattern: bytes, numbers: int) -> Floats | None:
    """The values of rows that are laid out alike and aligned right; None for any other rows.

    Their columns are slices, so nothing is searched for, and the spaces can stay as zeros.
    """
    width = block.index(b"\n") + 1
    rows, rest = divmod(len(block), width)
    fields = block[:width].removesuffix(pattern[numbers - 1 :]).split(b",")
    if rest or len(fields) != numbers or fields[-1].endswith(b"\n"):
        return None
    widths = np.array([*map(len, fields)])
    ends = (widths + 1).cumsum() - 1
    text = np.frombuffer(_LEAD + block, np.uint8)
    columns = text[len(_LEAD) :].reshape(rows, width).T
    separators = [*ends, width - 1]
    if widths.max() > 16 or not (columns[separators] == columns[separators, :1]).all():
        return None
    digits = text - ord("0")
    is_digit, is_minus = digits <= 9, text == ord("-")
    is_lead = is_minus
    for blank in b" +":
        if blank in block:
            is_lead = is_lead | (text == blank)
    known = np.count_nonzero(is_digit) + np.count_nonzero(is_lead) + rows * len(pattern)
    is_misplaced = (is_digit | is_minus)[len(_LEAD) : -1] & is_lead[len(_LEAD) + 1 :]
    if known != len(text) or is_misplaced.any():
        return None
    digits *= is_digit.view(np.uint8)
    digits += is_minus.view(np.uint8) * 0x80
    every = np.ndarray((len(_LEAD) + width - 7, rows), "<u8", digits, strides=(1, width))

    def number(first: Integers, length: Integers) -> tuple[Floats, Flags]:
        """In the last `length` of the eight bytes from `first`, and whether a minus is there."""
        words, kept = every[first + len(_LEAD)], _KEEP_LAST.take(length, mode="clip")[:, None]
        negative = (words & (kept & _MINUS_BITS)).astype(bool)
        words &= kept & ~_MINUS_BITS
        return _fold(words), negative

    values, negative = number(ends - 8, widths)
    if len(wide := np.flatnonzero(widths > 8)):
        high, high_negative = number(ends[wide] - 16, widths[wide] - 8)
        values[wide] += 1e8 * high
        negative[wide] |= high_negative
    return _signed(values, negative, columns[ends - 1] < ord("0"))


def _any_width(block: bytes, pattern: bytes, numbers: int) -> Floats:
    """The values of rows with no spaces."""
    text = np.frombuffer(_LEAD + block, np.uint8)
    separators = _separators(text, pattern)
    ends = np.ascontiguousarray(separators[:, :numbers].T)
    starts = np.empty_like(ends)
    starts[0, 0] = len(_LEAD)
    starts[0, 1:] = separators[:-1, -1] + 1
    np.add(ends[:-1], 1, out=starts[1:])
    negative = text.take(starts) == ord("-")
    lengths = ends - starts - negative
    every = np.ndarray(len(text) - 7, "<u8", text, strides=1)

    def number(first: Integers, length: Integers) -> Floats:
        """In the last `length` of the eight bytes from `first`."""
        words = every[first] ^ _ZEROS
        words &= _KEEP_LAST.take(length, mode="clip")
        _require(words.view(np.uint8).max() <= 9)
        return _fold(words)

    values = number(ends - 8, lengths)
    if (longest := lengths.max()) > 8:
        _require(longest <= 16)
        wide = np.flatnonzero(lengths.max(axis=1) > 8)
        values[wide] += 1e8 * number(ends[wide] - 16, lengths[wide] - 8)
    return _signed(values, negative, lengths == 0)


def _separators(text: _Bytes, pattern: bytes) -> Integers:
    """(rows, separators), once it is sure that every row has its fields."""
    found = np.flatnonzero(text <= ord(","))
    rows = len(found) // len(pattern)
    _require(rows and text.take(found).tobytes() == pattern * rows)
    separators = found.reshape(rows, len(pattern))
    if pattern.endswith(b"\r\n"):
        _require((separators[:, -1] - separators[:, -2] == 1).all())
    return separators


def _fold(words: _Words) -> Floats:
    """The number in each word, whose bytes are digits from 0 to 9. Overwrites the words."""
    in_memory = words.ravel("K")
    for digits in (1, 2, 4):
        pairs = in_memory.view(f"<u{2 * digits}")
        pairs *= 10**digits << 8 * digits | 1
        pairs >>= 8 * digits
    return words.view("<i8").astype(float)


def _signed(values: Floats, negative: Flags, is_empty: Flags) -> Floats:
    if negative.any():
        values *= 1 - 2 * negative.view(np.int8)
    if is_empty.any():
        values[is_empty] = np.nan
    return values
