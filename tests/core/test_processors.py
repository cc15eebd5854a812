"""The default number of workers."""

import joblib
import pytest

import smplcp
from smplcp.core import processors


@pytest.fixture(autouse=True)
def eight_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(processors, "core_count", lambda: 8)


@pytest.mark.parametrize(
    ("setting", "workers"), [("3", 3), ("2,4", 2), ("64", 8), ("", 8), ("0", 8), ("many", 8)]
)
def test_omp_num_threads_is_followed(setting, workers, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert processors.default_workers() == workers


def test_the_limit_reaches_a_solve_unless_workers_are_given(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    problem, options = smplcp.gallery.obstacle(150), {"method": "sync", "max_iter": 1}
    assert len(smplcp.solve(problem, **options).workers) == 3
    assert len(smplcp.solve(problem, workers=4, **options).workers) == 4


@pytest.mark.parametrize(("jobs", "workers"), [(1, 8), (2, 1)])
def test_jobs_on_joblibs_threads_get_one_worker_each(jobs, workers):
    calls = [joblib.delayed(processors.default_workers)()] * 2
    assert joblib.Parallel(jobs, backend="threading")(calls) == [workers] * 2


def test_jobs_in_joblibs_processes_get_their_share():
    calls = [joblib.delayed(processors.default_workers)()] * 2
    assert joblib.Parallel(2)(calls) == [max(joblib.cpu_count() // 2, 1)] * 2


def test_the_quota_of_a_parent_group_counts(tmp_path, monkeypatch):
    (tmp_path / "a" / "b").mkdir(parents=True)
    (tmp_path / "own").write_text("1:name=systemd:/other\n0::/a/b\n")
    (tmp_path / "a" / "cpu.max").write_text("250000 100000\n")
    (tmp_path / "a" / "b" / "cpu.max").write_text("max 100000\n")
    monkeypatch.setattr(processors, "_OWN_GROUP", tmp_path / "own")
    monkeypatch.setattr(processors, "_GROUPS", tmp_path)
    assert processors._quotas() == [3]
