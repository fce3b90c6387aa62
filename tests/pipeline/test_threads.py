"""Scoring holds numpy's BLAS to one thread, and gives the caller's setting back."""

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
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this numpy's BLAS has no threads to set")
        yield
    threads._blas.cache_clear()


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


def test_the_limit_lasts_until_the_last_caller_leaves():
    with one_blas_thread:
        read_record(NEAR_END)
        assert blas_threads() == {1}
    assert blas_threads() == {2}
