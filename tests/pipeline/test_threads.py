"""Scoring holds numpy's BLAS to one thread, and gives the caller's setting back."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from faultcause.pipeline import InputError, analyse, analysis, read_record
from faultcause.pipeline.core import one_blas_thread, threads
from support.relay import NEAR_END


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    threads._blas.cache_clear()
    before = threadpool_info()
    set_threads(2)
    if blas_threads() != {2}:
        pytest.skip("this numpy's BLAS has no threads to set")
    yield
    set_threads({each["prefix"]: each["num_threads"] for each in before})
    threads._blas.cache_clear()


def set_threads(limits):
    """From a thread that ends, so that any other may set them next."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, limits).result()


def test_an_analysis_runs_on_one_thread(monkeypatch):
    seen, check_line = [], analysis.check_line

    def watched(*arguments):
        seen.append(blas_threads())
        return check_line(*arguments)

    monkeypatch.setattr(analysis, "check_line", watched)
    analyse([read_record(NEAR_END)])
    assert seen == [{1}]
    assert blas_threads() == {2}


def test_the_setting_comes_back_after_an_error(tmp_path):
    with pytest.raises(InputError):
        read_record(tmp_path / "absent.cfg")
    assert blas_threads() == {2}


def test_an_inner_call_leaves_the_limit_in_place():
    with one_blas_thread():
        read_record(NEAR_END)
        assert blas_threads() == {1}
    assert blas_threads() == {2}


def test_the_setting_comes_back_when_threads_overlap():
    first, second = one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        assert blas_threads() == {1}
        one.submit(first.__exit__, None, None, None).result()
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2}
