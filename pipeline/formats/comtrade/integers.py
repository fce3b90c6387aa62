"""The fastest parser of ASCII data, for rows of plain integers and then flags of 0 or 1.

It reads the eight bytes before a separator as one 64-bit word, and three multiplications fold the
digits into pairs, then fours, then the number.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faultcause.pipeline.core import Flags, Floats, Integers

_LEAD = b"0" * 16  # so that the first field has two whole words before its end
_ZEROS = np.uint64(0x3030303030303030)
_FOLDS = tuple(
    (np.uint64(10**digits << 8 * digits | 1), np.uint64(8 * digits), np.uint64(mask))
    for digits, mask in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF))
)
_KEEP_LAST = np.array([2**64 - 2 ** (64 - 8 * count) for count in range(9)], np.uint64)
_OFF, _ON = np.frombuffer(b",0,1", "<u2")


class _NotIntegersError(Exception):
    pass


class _FieldPositions(NamedTuple):
    """Where a block's fields are: `text[starts]` is (columns, rows) of their first bytes."""

    text: NDArray[np.uint8]
    words: NDArray[np.uint64]  # indexed like `text`: the eight bytes from each position
    starts: Integers
    ends: Integers


def parse_integers(block: bytes, numbers: int, flags: int) -> tuple[Floats, Flags] | None:
    """Lines of so many numbers and then flags, as (columns, rows); None if anything is odd."""
    ending = b"\r\n" if block.endswith(b"\r\n") else b"\n"
    pattern = b"," * (numbers - 1) + ending
    try:
        if b" " in block[: block.index(b"\n")][-2 * flags - 1 :]:  # among the first row's flags
            block = _without_spaces(block)
        block, status = _split_off_flags(block, flags, ending)
        block = _without_spaces(block)
        padded = np.frombuffer(_LEAD + block, np.uint8)
        fields = _fixed_width(padded, block.index(b"\n") + 1, pattern, numbers)
        values = _integer_values(fields or _any_width(padded, pattern, numbers))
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
    _require((status | (pairs == _OFF)).all())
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


def _separators(text: NDArray[np.uint8], pattern: bytes) -> Integers:
    """(rows, separators), once it is sure that every row has its fields."""
    found = np.flatnonzero(text <= ord(","))
    rows = len(found) // len(pattern)
    _require(rows and text.take(found).tobytes() == pattern * rows)
    separators = found.reshape(rows, len(pattern))
    if pattern.endswith(b"\r\n"):
        _require((separators[:, -1] - separators[:, -2] == 1).all())
    return separators


def _fixed_width(
    padded: NDArray[np.uint8], width: int, pattern: bytes, numbers: int
) -> _FieldPositions | None:
    """Where all rows are laid out like the first, columns are slices and need no search."""
    rows, rest = divmod(len(padded) - len(_LEAD), width)
    if rest:
        return None
    table = padded[len(_LEAD) :].reshape(rows, width)
    separators = _separators(table[0], pattern)[0]
    if not (table.T[separators] == table[0, separators, None]).all():
        return None
    ends = separators[:numbers] + len(_LEAD)
    shape, strides = (len(_LEAD) + width, rows), (1, width)
    return _FieldPositions(
        text=np.ndarray(shape, np.uint8, padded, strides=strides),
        words=np.ndarray((shape[0] - 7, rows), "<u8", padded, strides=strides),
        starts=np.concatenate([[len(_LEAD)], ends[:-1] + 1]),
        ends=ends,
    )


def _any_width(padded: NDArray[np.uint8], pattern: bytes, numbers: int) -> _FieldPositions:
    separators = _separators(padded, pattern)
    ends = np.ascontiguousarray(separators[:, :numbers].T)
    starts = np.empty_like(ends)
    starts[0, 0] = len(_LEAD)
    starts[0, 1:] = separators[:-1, -1] + 1
    np.add(ends[:-1], 1, out=starts[1:])
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=1)
    return _FieldPositions(padded, words, starts, ends)


def _integer_values(fields: _FieldPositions) -> Floats:
    negative = fields.text[fields.starts] == ord("-")
    lengths = (fields.ends - fields.starts).reshape(len(negative), -1) - negative
    values = _fold(fields.words[fields.ends - 8], lengths).astype(float)
    for column in np.flatnonzero(lengths.max(axis=1) > 8):
        _require(lengths[column].max() <= 16)
        high_words = fields.words[fields.ends[column] - 16].copy()
        values[column] += 1e8 * _fold(high_words, lengths[column] - 8)
    values *= 1 - 2 * negative.view(np.int8)
    if lengths.min() == 0:
        values[lengths == 0] = np.nan
    return values


def _fold(words: NDArray[np.uint64], lengths: Integers) -> Integers:
    """The number in the last `lengths` bytes of each word. Overwrites the words."""
    words ^= _ZEROS
    words &= _KEEP_LAST.take(lengths, mode="clip")
    _require(words.ravel("K").view(np.uint8).max() <= 9)
    for multiplier, shift, mask in _FOLDS:
        words *= multiplier
        words >>= shift
        words &= mask
    return words.view(np.int64)
