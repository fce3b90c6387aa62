import gc
import os

# Tests run in parallel on small matrices, where BLAS threads only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Each worker imports every library. At Python's usual threshold, searching their objects for
# garbage is a fifth of that time.
gc.set_threshold(10_000)

# A file runs on one worker. The longest go first and the many short ones last, so that the
# workers finish together.
LONGEST = (
    "tests/training/test_stages.py",
    "tests/serving/relay/test_drill.py",
    "tests/released/",
    "tests/test_tutorial.py",
    "tests/datasets/test_events.py",
    "tests/training/test_learning.py",
)
SHORTEST = "tests/pipeline/"


def pytest_collection_modifyitems(items):
    def turn(item):
        if item.nodeid.startswith(SHORTEST):
            return len(LONGEST) + 1
        turns = (n for n, path in enumerate(LONGEST) if item.nodeid.startswith(path))
        return next(turns, len(LONGEST))

    items.sort(key=turn)


def pytest_collection_finish():
    gc.freeze()  # what is imported by now stays to the end
