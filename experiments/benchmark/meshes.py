"""A finite-element problem on an unstructured mesh, whose rows come in no useful order."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

import smplcp


def mesh_obstacle(m: int) -> smplcp.Problem:
    """A loaded membrane over a bumpy dome: linear elements on m^2 jittered, graded points."""
    rng = np.random.default_rng(0)
    points = np.stack(np.meshgrid(*[np.linspace(-1, 1, m)] * 2), -1).reshape(-1, 2)
    points += (np.abs(points) < 1) * rng.uniform(-0.6, 0.6, points.shape) / m
    points *= np.abs(points).max(axis=1, keepdims=True)
    points = points[rng.permutation(len(points))]
    corners = Delaunay(points).simplices
    sides = np.roll(points[corners], 1, axis=1) - np.roll(points[corners], -1, axis=1)
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    stiffness = sides @ sides.transpose(0, 2, 1) / (4 * areas[:, None, None])
    places = np.repeat(corners, 3, axis=1).ravel(), np.tile(corners, 3).ravel()
    K = sp.csr_array((stiffness.ravel(), places))
    load = np.bincount(corners.ravel(), np.repeat(areas / 3, 3))
    inner = np.flatnonzero(np.abs(points).max(axis=1) < 1)
    x, y = points[inner].T
    dome = 0.3 - 1.5 * (x**2 + y**2) + 0.02 * np.sin(12 * x) * np.cos(9 * y)
    return smplcp.Problem(K[inner][:, inner], load[inner], lower=dome)
