"""Examples for the model, one row for each augmentation of an event, and their Parquet file."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from faultcause.pipeline.core import Analysis, Flags, Floats, InputError, Integers
from faultcause.pipeline.features import INPUT_NAMES, model_input

FORMAT = 1
WHOLE = "whole"  # the `view` of an example that is not augmented
NO_TIME = np.iinfo(np.int64).min

_FORMAT_KEY = b"faultcause.examples"
_TEXT_COLUMNS = ("label", "event", "group", "view")

Texts = NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Example:
    """What the model would see of some of an event's records, and the right answer."""

    inputs: NDArray[np.float32]  # in the order of INPUT_NAMES
    label: str
    event: str
    group: str  # what a split keeps whole: a simulated line, or a real event
    view: str  # the name of the augmentation
    time_ns: int
    line: str = ""  # its name, for the priors; empty with no line file


@dataclass(frozen=True, eq=False)
class Examples:
    """The fields of many examples, as columns."""

    inputs: NDArray[np.float32]
    label: Texts
    event: Texts
    group: Texts
    view: Texts
    time_ns: Integers
    line: Texts

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: Flags | Integers | slice) -> "Examples":
        return Examples(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def events(self) -> int:
        return len(np.unique(self.event))

    @property
    def times(self) -> list[int | None]:
        return [None if time_ns == NO_TIME else time_ns for time_ns in self.time_ns.tolist()]

    @property
    def faultless(self) -> Flags:
        """The rows in which fault detection found no fault."""
        return np.asarray(self.inputs[:, INPUT_NAMES.index("fault.phases")] == 0)

    def columns(self, names: Sequence[str]) -> Floats:
        """The named inputs."""
        return self.inputs[:, [INPUT_NAMES.index(name) for name in names]].astype(np.float64)

    def digest(self) -> str:
        """The SHA-256 of the inputs and their labels."""
        content = hashlib.sha256(np.nan_to_num(self.inputs, nan=np.inf).tobytes())
        content.update("\0".join([*INPUT_NAMES, *self.label, *self.group]).encode())
        return content.hexdigest()


def example_of(analysis: Analysis, label: str, event: str, group: str, view: str) -> Example | None:
    """The example that an analysis gives; None if the model would have nothing to go on."""
    inputs = model_input(analysis)
    if not inputs.features:
        return None
    time_ns = analysis.time_ns
    dated = time_ns is not None and abs(time_ns) < -NO_TIME
    vector = inputs.vector().astype(np.float32)
    time_ns = time_ns if time_ns and dated else NO_TIME
    line = analysis.line.name if analysis.line else ""
    return Example(vector, label, event, group, view, time_ns, line)


def collect(examples: Iterable[Example]) -> Examples:
    rows = list(examples)
    label, event, group, view = (
        np.array([getattr(row, name) for row in rows], np.str_) for name in _TEXT_COLUMNS
    )
    inputs = np.array([row.inputs for row in rows], np.float32).reshape(-1, len(INPUT_NAMES))
    time_ns = np.array([row.time_ns for row in rows], np.int64)
    line = np.array([row.line for row in rows], np.str_)
    return Examples(inputs, label, event, group, view, time_ns, line)


def joined(*parts: Examples) -> Examples:
    """The rows of all the parts, in order."""
    names = [field.name for field in fields(Examples)]
    return Examples(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def write_examples(examples: Examples, path: Path) -> None:
    """Write a Parquet file with one column for each input, by its name.

    Raises:
        InputError: The file cannot be written.
    """
    import pyarrow
    import pyarrow.parquet

    columns = {name: getattr(examples, name) for name in (*_TEXT_COLUMNS, "time_ns", "line")}
    columns.update(zip(INPUT_NAMES, examples.inputs.T, strict=True))
    table = pyarrow.table(columns, metadata={_FORMAT_KEY: str(FORMAT).encode()})
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        pyarrow.parquet.write_table(
            table,
            path,
            compression="zstd",
            use_dictionary=list(_TEXT_COLUMNS),
            use_byte_stream_split=list(INPUT_NAMES),
        )
    except OSError as error:
        raise InputError(path, f"cannot write the examples: {error.strerror or error}") from None


def read_examples(path: Path) -> Examples:
    """Read what `write_examples` wrote. An input that an older file lacks is NaN in every row.

    Raises:
        InputError: It is not a file of examples, or its format is newer.
    """
    import pyarrow
    import pyarrow.parquet

    not_examples = InputError(path, "not a file of examples; make one with `faultcause features`")
    try:
        table = pyarrow.parquet.ParquetFile(path).read()
        version = int((table.schema.metadata or {})[_FORMAT_KEY])
    except (OSError, KeyError, ValueError, pyarrow.ArrowException):
        raise not_examples from None
    if version > FORMAT:
        raise InputError(path, f"its format, {version}, needs a later release of faultcause")
    present = set(table.column_names)
    if not present.issuperset((*_TEXT_COLUMNS, "time_ns")):
        raise not_examples
    inputs = np.full((table.num_rows, len(INPUT_NAMES)), np.nan, np.float32)
    for position, name in enumerate(INPUT_NAMES):
        if name in present:
            inputs[:, position] = table[name].to_numpy()
    label, event, group, view = (np.array(table[n].to_pylist(), np.str_) for n in _TEXT_COLUMNS)
    line = np.array(table["line"].to_pylist() if "line" in present else [""] * len(label), np.str_)
    return Examples(inputs, label, event, group, view, table["time_ns"].to_numpy(), line)
