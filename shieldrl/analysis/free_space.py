"""How far the constraints let the state move from a rest state. Points are offsets, in columns."""

import numpy as np

from shieldrl.analysis.sampled_plant import Columns, rounded
from shieldrl.model.derivatives import jacobian
from shieldrl.model.expression import fold
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import Array

_RAYS, _BISECTIONS, _PROJECTIONS = 400, 36, 10
_MOST_FACES = 120
_COVERED = 0.97  # an edge point this near to a face needs no face of its own


class FreeSpace:
    """Each constraint is divided by its value at rest, so its units drop out.

    `sides` has the distance to the edge down each axis in row 0, and up it in row 1, or inf.
    """

    def __init__(self, spec: SafetySpec, rest: Array) -> None:
        x, values = spec.system.x, spec.values("constraints", rest).tolist()
        shares = [
            f * (1 / value) if value < np.inf else 1.0
            for f, value in zip(spec.traced["constraints"], values, strict=True)
        ]
        least = fold("min", shares)
        self.rest = rest[:, None]
        self._least, self._slope = Columns([least], x), Columns(jacobian([least], x)[0], x)
        axes = np.hstack([-np.eye(len(x)), np.eye(len(x))])
        self.sides = rounded(self.edge(axes, np.geomspace(1e-9, 1e9, 2000))).reshape(2, -1)

    def margin(self, offsets: Array) -> Array:
        """The least constraint: 1 at rest, and negative where one is broken or undefined."""
        least = self._least(self.rest + offsets)[0]
        return np.where(np.isnan(least), -1.0, least)

    def edge(self, rays: Array, marks: Array) -> Array:
        """The first multiple of each ray that breaks a constraint, looking at `marks`; or inf."""
        points = (rays[:, :, None] * marks).reshape(len(rays), -1)
        broken = (self.margin(points) < 0).reshape(-1, len(marks))
        first = broken.argmax(axis=1)
        low, high = np.where(first > 0, marks[first - 1], 0.0), marks[first]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            inside = self.margin(rays * middle) >= 0
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        return np.where(broken.any(axis=1), high, np.inf)

    def faces(self, scales: Array, reach: float) -> Array:
        """Rows a of a polytope a·d ≤ 1 that follows the edge, out to `reach` times `scales`.

        Faces are tangent at the nearest points first, so an obstacle gets just one.
        """
        n, unit = len(scales), scales[:, None]
        rays = np.random.default_rng(0).normal(size=(n, _RAYS))
        rays = np.hstack([np.eye(n), -np.eye(n), rays / np.linalg.norm(rays, axis=0)])
        rays = np.hstack([rays, self._toward_edge(np.hstack([0 * unit, 0.3 * rays, rays]), unit)])
        lengths = rounded(self.edge(rays * unit, reach * np.linspace(0, 1, 161)[1:] ** 2))
        order = np.argsort(lengths, kind="stable")[: np.isfinite(lengths).sum()]
        points = rays[:, order] * lengths[order]

        slopes = self._slope(self.rest + points * unit) * unit
        tangents = slopes / (slopes * points).sum(axis=0)
        feet = tangents / (tangents**2).sum(axis=0)
        # A tangent that grazes an obstacle would cut through free space.
        honest = np.isfinite(feet).all(axis=0) & (self.margin(1.1 * feet * unit) < 0)
        normals = np.where(honest, tangents, points / (points**2).sum(axis=0))
        faces: list[Array] = []
        uncovered = np.ones(points.shape[1], dtype=bool)
        while uncovered.any() and len(faces) < _MOST_FACES:
            faces.append(normals[:, uncovered.argmax()])
            uncovered &= faces[-1] @ points < _COVERED
        return rounded(np.round(np.reshape(faces, (-1, n)), 7) / scales, 5)

    def _toward_edge(self, points: Array, unit: Array) -> Array:
        """Unit rays to nearest points of the edge, by repeated projection on its tangent."""
        for _ in range(_PROJECTIONS):
            slopes = self._slope(self.rest + points * unit) * unit
            along = (slopes * points).sum(axis=0) - self.margin(points * unit)
            moved = slopes * along / (slopes**2).sum(axis=0)
            points = np.where(np.isfinite(moved).all(axis=0), moved, points)
        rays = points / np.linalg.norm(points, axis=0)
        return np.unique(np.round(rays[:, np.isfinite(rays).all(axis=0)], 6) + 0.0, axis=1)
