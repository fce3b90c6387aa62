"""Scoring speed: warm against `comtrade.load`, cold against bare imports, and the network alone.

Exits with 1 if a target is missed. The warm figure needs the reference cases, which
FAULTCAUSE_REFERENCE names; without them it is taken on an example, and not held to its target.
Every warm run reads the records and the line file again, and ends with the verdict's JSON.
"""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
import warnings
import zipfile
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import median

import comtrade
import numpy as np

from faultcause.models import bundled_parameter_set
from faultcause.pipeline.features import model_input
from faultcause.serving import score

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("FAULTCAUSE_REFERENCE", ROOT.parent / "shared"))
EXAMPLE = ROOT / "examples" / "lightning"
LINE = ROOT / "examples" / "line.toml"
MOST_WARM_RATIO, MOST_COLD_RATIO, MOST_INFERENCE_MS = 0.25, 2.0, 1.0
# As in the scoring install: comtrade would import pandas if it found it, and so look slower.
BARE_IMPORTS = "import sys; sys.modules['pandas'] = None; import numpy, onnxruntime, comtrade"
GROUPS = ("field", "type", "roles")


def side_by_side(works, runs, clock=time.perf_counter):
    """The milliseconds of each in every run, taken in turns so that all meet the same machine."""
    times_ms = [[] for _ in works]
    for _ in range(runs + 1):
        for work, taken in zip(works, times_ms, strict=True):
            start_s = clock()
            work()
            taken.append((clock() - start_s) * 1e3)
    return np.array(times_ms)[:, 1:]


def reference_cases():
    """Each case's name, its (terminal, record) pairs and its line file."""
    found = [REFERENCE.glob(f"cases/*/{group}-*/truth.json") for group in GROUPS]
    for path in sorted(chain(*found)):
        words = json.loads(path.read_text(encoding="utf-8"))["records"]
        parts = [word.rpartition("=") for word in words]
        records = [(terminal or None, path.with_name(name)) for terminal, _, name in parts]
        line = path.with_name("line.toml")
        yield path.parent.name, records, line if line.exists() else None


def loader(path, folder):
    """A call of `comtrade.load` that reads the record, and whether it needed help; or None.

    It reads no zip, and only UTF-8 unless it is told. Its unzipping is not timed, but ours is.
    """
    is_zipped = zipfile.is_zipfile(path)
    if is_zipped:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(target := Path(tempfile.mkdtemp(dir=folder)))
        path = next(target.rglob("*.[cC][fF][gG]"), path)
    for options in ({}, {"encoding": "latin-1"}):
        try:
            (load := partial(comtrade.load, str(path), **options))()
        except Exception:  # it raises whatever its parsing runs into
            continue
        return load, is_zipped or bool(options)
    return None


def whole_score(records, line):
    return json.dumps(score(records, line).to_dict())


def warm():
    cases = list(reference_cases())
    ratios, unhelped, fastest = [], [], []
    for name, records, line in cases or [("example", [(None, EXAMPLE / "north.cfg")], LINE)]:
        with tempfile.TemporaryDirectory() as folder:
            loaders = [loader(path, folder) for _, path in records]
            if None in loaders:
                print(f"{name:30} comtrade.load cannot read it")
                continue
            works = [partial(whole_score, records, line), *(load for load, _ in loaders)]
            ours, *theirs = side_by_side(works, runs=9, clock=time.process_time)
        ratios.append(median(ours / sum(theirs)))  # run by run, since the machine's speed drifts
        fastest.append(min(ours) / min(sum(theirs)))
        ours, theirs = median(ours), median(sum(theirs))
        if not any(needed_help for _, needed_help in loaders):
            unhelped.append(ratios[-1])
        print(f"{name:30}{ours:6.1f} ms, comtrade.load {theirs:6.1f} ms: {ratios[-1]:.2f}")
    print(
        f"Warm score: median ratio {median(ratios):.2f} over {len(ratios)} cases (at most "
        f"{MOST_WARM_RATIO:g}); {median(unhelped):.2f} over the {len(unhelped)} that comtrade.load "
        f"reads with no help; {median(fastest):.2f} over all, by the fastest run of each"
    )
    return median(ratios) <= MOST_WARM_RATIO or not cases


def cold():
    faultcause = Path(sysconfig.get_path("scripts")) / "faultcause"
    commands = (
        [faultcause, "score", EXAMPLE / "north.cfg", EXAMPLE / "south.cfg", "--line", LINE],
        [sys.executable, "-P", "-c", BARE_IMPORTS],
    )
    works = [partial(subprocess.run, words, check=True, capture_output=True) for words in commands]
    times_ms = side_by_side(works, runs=21)
    (ours, bare), (least_ours, least_bare) = np.median(times_ms, axis=1), times_ms.min(axis=1)
    print(
        f"Cold score {ours:.0f} ms, bare imports {bare:.0f} ms; ratio {ours / bare:.2f} "
        f"(at most {MOST_COLD_RATIO:g}); {least_ours / least_bare:.2f} by the fastest run of each"
    )
    return ours / bare <= MOST_COLD_RATIO


def inference():
    parameters = bundled_parameter_set()
    analysis = score([EXAMPLE / "north.cfg"], LINE).analysis
    row = model_input(analysis).vector(parameters.input_names)[None]
    taken_ms = median(side_by_side([partial(parameters.predict, row)], runs=500)[0])
    print(f"Inference {taken_ms:.2f} ms on one thread (under {MOST_INFERENCE_MS:g})")
    return taken_ms < MOST_INFERENCE_MS


def main():
    warnings.simplefilter("ignore")  # comtrade's, about the files that it misreads
    return 0 if all([warm(), cold(), inference()]) else 1


if __name__ == "__main__":
    sys.exit(main())
