"""A small drawing surface in a plant's own coordinates, for `rgb_array` frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw, ImageFont

Points = Sequence[Any] | NDArray

INK = "#22303c"
FAINT = "#b8c2cc"
BODY = "#1f6fb2"
GOAL = "#2a9d5c"
LIMIT = "#c8372d"
FORBIDDEN = "#f6d9d6"
INPUT = "#e8912d"

WIDTH, HEIGHT = 480, 368  # pixels; multiples of 16, as video encoders ask
_OVERSAMPLE = 2  # Pillow draws no smooth edges, so draw larger and shrink


class Canvas:
    """Shows at least the given view, with one scale on both axes unless `stretch` is set.

    Points are (x, y), with y upward. Many points are (xs, ys). Widths and dots are in pixels.
    """

    def __init__(
        self, left: float, right: float, bottom: float, top: float, *, stretch: bool = False
    ) -> None:
        size = np.array([WIDTH, HEIGHT]) * _OVERSAMPLE
        scale = size / [right - left, top - bottom]
        self._scale = (scale if stretch else scale.min()) * np.array([1, -1])
        self._origin = size / 2 - self._scale * [(left + right) / 2, (bottom + top) / 2]
        self._image = Image.new("RGB", (int(size[0]), int(size[1])), "white")
        self._pen = ImageDraw.Draw(self._image)

    def line(self, points: Points, color: str = INK, width: int = 2) -> None:
        """Join the points."""
        self._pen.line(self._place(points), color, width * _OVERSAMPLE)

    def polygon(self, points: Points, color: str) -> None:
        """Fill the shape with these corners."""
        self._pen.polygon(self._place(points), color)

    def box(self, left: float, right: float, bottom: float, top: float, color: str) -> None:
        """Fill a rectangle."""
        self.polygon([[left, right, right, left], [bottom, bottom, top, top]], color)

    def circle(self, centre: ArrayLike, radius: float, color: str, *, fill: bool = False) -> None:
        """Draw a circle whose radius is in the plant's units."""
        angles = np.linspace(0, 2 * np.pi, 73)
        points = np.reshape(centre, (2, 1)) + radius * np.array([np.cos(angles), np.sin(angles)])
        (self.polygon if fill else self.line)(points, color)

    def dot(self, centre: ArrayLike, color: str = BODY, radius: int = 6) -> None:
        """Mark a point."""
        (x, y), r = self._place(centre), radius * _OVERSAMPLE
        self._pen.ellipse((x - r, y - r, x + r, y + r), color)

    def arrow(self, start: ArrayLike, vector: ArrayLike, color: str = INPUT) -> None:
        """Draw `vector` from `start`."""
        tail = complex(*self._place(start))
        tip = complex(*self._place(np.add(start, vector)))
        if length := abs(tip - tail):
            back = (tail - tip) / length * min(length, 9 * _OVERSAMPLE)
            head = [tip, tip + back * (1 + 0.5j), tip + back * (1 - 0.5j)]
            shaft = [(p.real, p.imag) for p in (tail, tip + back)]
            self._pen.line(shaft, color, 3 * _OVERSAMPLE)
            self._pen.polygon([(p.real, p.imag) for p in head], color)

    def caption(self, text: str, color: str = INK) -> None:
        """Write ASCII text in the top left corner."""
        font = ImageFont.load_default(14 * _OVERSAMPLE)
        self._pen.text((10 * _OVERSAMPLE, 8 * _OVERSAMPLE), text, color, font)

    def pixels(self) -> NDArray[np.uint8]:
        """The picture, as (height, width, 3)."""
        return np.array(self._image.reduce(_OVERSAMPLE))

    def _place(self, points: Any) -> list[float]:
        placed = np.reshape(points, (2, -1)).T * self._scale + self._origin
        return np.clip(placed, -1e5, 1e5).ravel().tolist()  # Pillow counts pixels in C integers
