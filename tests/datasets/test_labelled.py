import shutil
from dataclasses import replace

import numpy as np
import pyarrow.parquet
import pytest

from faultcause.datasets.labelled import labelled_examples, usable_examples
from faultcause.datasets.samples import Example, collect, read_examples, write_examples
from faultcause.datasets.splits import grouped_folds, held_out_events, split_lines
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.features.inputs import INPUT_NAMES, model_input
from faultcause.pipeline.formats import read_record, write_comtrade
from faultcause.pipeline.formats.line_file import read_line
from support.feeder import feeder_record
from support.reference import ROOT


@pytest.fixture
def labelled(tmp_path):
    """Reads a labels CSV that lies beside the records a.cfg to d.cfg."""
    for number, name in enumerate("abcd"):
        write_comtrade(feeder_record(arc_v=500 * number), tmp_path / f"{name}.cfg")

    def read(*rows, header="record,label,event", encoding="utf-8"):
        (tmp_path / "labels.csv").write_text("\n".join([header, *rows]), encoding=encoding)
        return labelled_examples(tmp_path / "labels.csv", workers=1)

    return read


def made_up(labels_and_groups):
    inputs = np.zeros(len(INPUT_NAMES), np.float32)
    return collect(Example(inputs, label, g, g, "whole", 0) for label, g in labels_and_groups)


def test_rows_without_a_line_are_examples_of_their_own(labelled):
    examples, warnings = labelled("a.cfg,Pipa  Caída,1", "b.cfg,pipa cai\u0301da,1", "c.cfg,fire,")
    assert examples.label.tolist() == ["pipa caída", "pipa caída", "fire"]
    assert examples.group.tolist() == ["1", "1", "c.cfg"]
    assert warnings == ()


def test_an_events_records_are_one_incident_with_the_inputs_that_scoring_has(labelled, tmp_path):
    shutil.copytree(ROOT / "examples" / "theft", tmp_path / "theft")
    line = ROOT / "examples" / "line.toml"
    examples, _ = labelled(
        f"theft\\north.cfg;theft;é;{line};NORTH",
        "theft/south.cfg;theft;é",
        header="Record;Label;Event;Line;Terminal",
        encoding="utf-16",
    )
    assert examples.view.tolist() == ["whole", "one end", "one end"]
    records = [read_record(tmp_path / "theft" / f"{end}.cfg") for end in ("north", "south")]
    scored = model_input(analyse(records, read_line(line))).vector()
    np.testing.assert_array_equal(examples.inputs[0], scored.astype(np.float32))


def test_a_copy_under_another_name_is_a_duplicate_and_joins_the_events(labelled, tmp_path):
    for suffix in ("cfg", "dat"):
        shutil.copy(tmp_path / f"a.{suffix}", tmp_path / f"copy.{suffix}")
    examples, [warning] = labelled("a.cfg,fire,1", "copy.cfg,fire,2", "b.cfg,fire,2")
    assert examples.group.tolist() == ["1", "1"]
    assert warning.startswith("Duplicate: lines 2 and 3")


def test_conflicting_labels_are_reported_and_left_out(labelled):
    examples, warnings = labelled(
        "a.cfg,fire,1", "a.cfg,animal,2", "b.cfg,fire,3", "c.cfg,cable,3", "d.cfg,theft,4"
    )
    assert examples.label.tolist() == ["theft"]
    assert "event '3' is labelled 'cable' and 'fire' (lines 4, 5)" in warnings[0]
    assert "lines 2 and 3 label one record 'fire' and 'animal'" in warnings[1]


def test_unusable_rows_are_warnings(labelled):
    examples, warnings = labelled("gone.cfg,fire,1", "a.cfg,,2", ",fire,3", "b.cfg,lightening,4")
    assert examples.label.tolist() == ["lightening"]
    text = " ".join(warnings)
    assert all(f"Line {line} was left out" in text for line in (2, 3, 4))
    assert "did you mean 'lightning'?" in text


def test_a_file_with_nothing_usable_is_an_error(labelled, tmp_path):
    with pytest.raises(InputError, match=r"none of its records can be used.*gone\.cfg"):
        labelled("gone.cfg,fire,1")
    with pytest.raises(InputError, match="no column 'event'"):
        labelled("a.cfg,fire", header="record,label")
    assert len(labelled()[0]) == 0
    with pytest.raises(InputError, match="lists no records"):
        usable_examples(tmp_path / "labels.csv")


def test_examples_read_back_and_an_older_file_lacks_newer_inputs(labelled, tmp_path):
    examples, _ = labelled("a.cfg,fire,1", "b.cfg,animal,2")
    path = tmp_path / "examples.parquet"
    write_examples(examples, path)
    assert read_examples(path).digest() == examples.digest()
    assert replace(examples, label=examples.label[::-1]).digest() != examples.digest()

    table = pyarrow.parquet.read_table(path)
    pyarrow.parquet.write_table(table.drop_columns(["fault.phases"]), path)
    assert np.isnan(read_examples(path).columns(["fault.phases"])).all()
    pyarrow.parquet.write_table(table.replace_schema_metadata({"faultcause.examples": "2"}), path)
    with pytest.raises(InputError, match="later release"):
        read_examples(path)
    with pytest.raises(InputError, match="not a file of examples"):
        read_examples(tmp_path / "a.cfg")


def test_a_line_stays_on_one_side_however_many_are_added():
    examples = made_up(("fire", f"line-{row % 300}") for row in range(900))
    split, fewer = split_lines(examples), split_lines(examples[:100])
    train, validation, test = (set(s.group) for s in (split.train, split.validation, split.test))
    assert len(train) + len(validation) + len(test) == 300
    assert 30 < len(test) < 60 and 30 < len(validation) < 60
    assert set(fewer.test.group) < test


def test_a_rare_cause_is_not_spent_on_testing():
    examples = made_up([("fire" if row < 96 else "kite", str(row)) for row in range(100)])
    held = held_out_events(examples)
    assert 10 < held[:96].sum() < 30 and not held[96:].any()


def test_folds_keep_events_whole_and_share_out_each_cause():
    examples = made_up(("ab"[event % 2], str(event)) for event in range(20) for _ in range(3))
    folds = grouped_folds(examples, 5, seed=1)
    assert (folds.reshape(20, 3) == folds[::3, None]).all()
    assert np.bincount(folds[examples.label == "a"]).tolist() == [6] * 5
    assert (folds != grouped_folds(examples, 5, seed=2)).any()
