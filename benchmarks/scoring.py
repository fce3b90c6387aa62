"""Scoring speed: warm against `comtrade.load`, cold against bare imports, and the network alone.

Exits with 1 if a target is missed. The warm figure needs the reference cases, which
FAULTCAUSE_REFERENCE names; without them it is taken on an example, and not held to its target.
"""

import json
import os
import subprocess
import sys
import sysconfig
import time
import warnings
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import median

import comtrade

from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.pipeline.features.inputs import model_input
from faultcause.serving import score

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("FAULTCAUSE_REFERENCE", ROOT.parent / "shared"))
EXAMPLE = ROOT / "examples" / "lightning"
LINE = ROOT / "examples" / "line.toml"
MOST_WARM_RATIO, MOST_COLD_RATIO, MOST_INFERENCE_MS = 1.0, 3.0, 1.0


def side_by_side(works, runs):
    """The median milliseconds of each, taken in turns so that all meet the same machine."""
    times_ms = [[] for _ in works]
    for _ in range(runs + 1):
        for work, taken in zip(works, times_ms, strict=True):
            start_s = time.perf_counter()
            work()
            taken.append((time.perf_counter() - start_s) * 1e3)
    return [median(taken[1:]) for taken in times_ms]


def reference_records():
    """(terminal, record, line file) for each `field` and `type` record."""
    found = [REFERENCE.glob(f"cases/*/{group}-*/truth.json") for group in ("field", "type")]
    for path in sorted(chain(*found)):
        line = path.with_name("line.toml")
        for word in json.loads(path.read_text(encoding="utf-8")).get("records", ()):
            terminal, _, name = word.rpartition("=")
            yield terminal or None, path.with_name(name), line if line.exists() else None


def loadable(path):
    try:
        comtrade.load(str(path))
    except Exception:
        return False
    return True


def warm():
    records = list(reference_records())
    rows = []
    for terminal, path, line in records or [(None, EXAMPLE / "north.cfg", LINE)]:
        if loadable(path):
            works = (partial(score, [(terminal, path)], line), partial(comtrade.load, str(path)))
            rows.append(side_by_side(works, runs=7))
    ratio = median(ours / theirs for ours, theirs in rows)
    ours, theirs = (median(column) for column in zip(*rows, strict=True))
    print(
        f"Warm score {ours:.1f} ms, comtrade.load {theirs:.1f} ms; median ratio {ratio:.2f} "
        f"over {len(rows)} records (at most {MOST_WARM_RATIO:g}, aiming at half)"
    )
    return ratio < MOST_WARM_RATIO or not records


def cold():
    faultcause = Path(sysconfig.get_path("scripts")) / "faultcause"
    commands = (
        [faultcause, "score", EXAMPLE / "north.cfg", EXAMPLE / "south.cfg", "--line", LINE],
        [sys.executable, "-P", "-c", "import numpy, onnxruntime, comtrade"],
    )
    works = [partial(subprocess.run, words, check=True, capture_output=True) for words in commands]
    ours, bare = side_by_side(works, runs=11)
    print(
        f"Cold score {ours:.0f} ms, bare imports {bare:.0f} ms; ratio {ours / bare:.2f} "
        f"(at most {MOST_COLD_RATIO:g})"
    )
    return ours / bare <= MOST_COLD_RATIO


def inference():
    parameters = bundled_parameter_set()
    analysis = score([EXAMPLE / "north.cfg"], LINE).analysis
    row = model_input(analysis).vector(parameters.input_names)[None]
    (taken_ms,) = side_by_side([partial(parameters.predict, row)], runs=500)
    print(f"Inference {taken_ms:.2f} ms on one thread (under {MOST_INFERENCE_MS:g})")
    return taken_ms < MOST_INFERENCE_MS


def main():
    warnings.simplefilter("ignore")  # comtrade's, about the files that it misreads
    return 0 if all([warm(), cold(), inference()]) else 1


if __name__ == "__main__":
    sys.exit(main())
