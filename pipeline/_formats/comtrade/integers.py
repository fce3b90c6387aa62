"""The fast path for ASCII data: rows of plain integers, converted eight digits at a time.

The eight bytes before a separator are read as one 64-bit word, and three multiplications fold
its digits into pairs, then fours, then the number.
"""

import numpy as np
from numpy.typing import NDArray

from faultcause.pipeline._arrays import Flags, Floats, Integers

_LEAD = b"0" * 16  # so that the first field has two whole words before its end
_ZEROS = np.uint64(0x3030303030303030)
_OVER_NINE = np.uint64(0x7676767676767676)  # sets the top bit of any byte above 9
_TOP_BITS = np.uint64(0x8080808080808080)
_FOLDS = tuple(
    (np.uint64(10**digits << 8 * digits | 1), np.uint64(8 * digits), np.uint64(mask))
    for digits, mask in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF))
)
_KEEP_LAST = np.array([2**64 - 2 ** (64 - 8 * count) for count in range(9)], np.uint64)


class _NotIntegersError(Exception):
    pass


def parse_integers(block: bytes, numbers: int, flags: int) -> tuple[Floats, Flags] | None:
    """Lines of so many numbers and then flags, as (columns, rows); None if anything is odd."""
    if b" " in block or b"+" in block:
        block = block.translate(None, b" +")
    pattern = b"," * (numbers + flags - 1) + (b"\r\n" if block.endswith(b"\r\n") else b"\n")
    padded = _LEAD + block
    text = np.frombuffer(padded, np.uint8)
    found = np.flatnonzero(text <= ord(","))
    rows = len(found) // len(pattern)
    if not rows or text.take(found).tobytes() != pattern * rows:
        return None
    separators = found.reshape(rows, len(pattern))
    if len(pattern) > numbers + flags and (separators[:, -1] - separators[:, -2] != 1).any():
        return None

    ends = np.ascontiguousarray(separators[:, :numbers].T)
    starts = np.empty_like(ends)
    starts[0, 0] = len(_LEAD)
    starts[0, 1:] = separators[:-1, -1] + 1
    np.add(ends[:-1], 1, out=starts[1:])
    try:
        status = _flags(text, ends[-1], separators[:, numbers + flags - 1], flags)
        return _numbers(text, starts, ends), status
    except _NotIntegersError:
        return None


def _flags(text: NDArray[np.uint8], before: Integers, last: Integers, count: int) -> Flags:
    """The one-digit fields that end each row."""
    if not count:
        return np.empty((0, len(before)), np.bool_)
    if (last - before != 2 * count).any():
        raise _NotIntegersError
    tails = np.ndarray(len(text) - 2 * count + 1, f"V{2 * count}", text, strides=1)[before]
    digits = tails.view(np.uint8).reshape(len(before), 2 * count)[:, 1::2] - ord("0")
    if digits.max() > 9:
        raise _NotIntegersError
    return (digits != 0).T


def _numbers(text: NDArray[np.uint8], starts: Integers, ends: Integers) -> Floats:
    negative = text.take(starts) == ord("-")
    lengths = ends - starts
    lengths -= negative
    words = np.ndarray(len(text) - 7, "<u8", text, strides=1)
    values = _fold(words[ends - 8], lengths).astype(float)
    for column in np.flatnonzero(lengths.max(axis=1) > 8):
        if lengths[column].max() > 16:
            raise _NotIntegersError
        values[column] += 1e8 * _fold(words[ends[column] - 16], lengths[column] - 8)
    values *= 1 - 2 * negative.view(np.int8)
    if lengths.min() == 0:
        values[lengths == 0] = np.nan
    return values


def _fold(words: NDArray[np.uint64], lengths: Integers) -> Integers:
    """The number in the last `lengths` bytes of each word. Overwrites the words."""
    words ^= _ZEROS
    words &= _KEEP_LAST.take(lengths, mode="clip")
    if np.bitwise_or.reduce((words + _OVER_NINE) | words, axis=None) & _TOP_BITS:
        raise _NotIntegersError
    for multiplier, shift, mask in _FOLDS:
        words *= multiplier
        words >>= shift
        words &= mask
    return words.view(np.int64)
