"""Partitions by the graph, and who builds what."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp

import smplcp
from experiments.benchmark.meshes import mesh_obstacle
from smplcp import gallery
from smplcp.core.matrix import Matrix
from smplcp.methods.relaxation import layouts
from smplcp.runtime import threads
from smplcp.runtime.partition import compact_sets


def with_a_hub(M):
    ones = np.ones((1, M.shape[0]))
    return sp.block_array([[M, ones.T], [ones, np.ones((1, 1))]], format="csr")


@pytest.mark.parametrize("workers", [2, 5, 16])
@pytest.mark.parametrize(
    "M",
    [
        gallery.obstacle(64).M,
        gallery.shuffled(gallery.obstacle(64)).M,
        mesh_obstacle(66).M,
        sp.csr_array(sp.triu(gallery.shuffled(gallery.obstacle(64)).M)),
        with_a_hub(gallery.shuffled(gallery.obstacle(64)).M),
    ],
    ids=["grid", "shuffled", "mesh", "one-sided", "hub"],
)
def test_sets_are_balanced_and_compact_in_any_order_of_rows(M, workers):
    sets = compact_sets(Matrix(M), workers, lambda f, *items: list(map(f, *items)))
    assert sorted(np.concatenate(sets)) == list(range(M.shape[0])) and len(sets) == workers
    work = [M[rows].nnz + len(rows) for rows in sets]
    assert max(work) <= 1.02 * np.mean(work) + np.diff(M.indptr).max()
    halos = [len(np.setdiff1d(M[rows[rows < 64**2]].indices, rows)) for rows in sets]
    assert np.mean(halos) <= 6 * 64 / workers**0.5  # a square has 4 in place of 6


def test_every_worker_gets_a_row():
    M = sp.block_diag([np.ones((20, 20)), sp.eye_array(3)], format="csr")
    sets = compact_sets(Matrix(M), 23, lambda f, *items: list(map(f, *items)))
    assert sorted(map(list, sets)) == [[row] for row in range(23)]


def test_each_thread_builds_the_rows_that_it_sweeps(monkeypatch):
    builders, sweepers, stencil, work = {}, {}, layouts._stencil, threads.work

    def building(matrix, block, *rest):
        builders[block.indices.start] = threading.get_ident()
        return stencil(matrix, block, *rest)

    def working(task, seat, *rest):
        sweepers[seat.worker] = threading.get_ident()
        return work(task, seat, *rest)

    monkeypatch.setattr(layouts, "_stencil", building)
    monkeypatch.setattr(threads, "work", working)
    smplcp.solve(gallery.obstacle(230), method="sync", workers=3, max_iter=2)
    assert [builders[start] for start in sorted(builders)] == [sweepers[k] for k in range(3)]
    assert len(set(builders.values())) == 3
