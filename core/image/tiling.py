"""Pictures that tile: recognising them, and solving them as if they went on past their edges."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, smoothstep

_LINES = 8  # On each side of an edge. They show the usual step, and span a block of JPEG.
_RUN = 8  # Pixels along an edge that are averaged, so that grain hides no mismatch.
_USUAL = 2  # A step up to this many times the usual one is no seam.


class Tiling:
    """The axes along which `(height, width, channels)` pixels continue across their edges.

    `periods` has a number of pixels for each axis, or 0. A last line that repeats the first, as in
    the height maps of games, belongs to the next period. `is_certain` says that the picture tiles
    both ways, and that its edges match in a pattern and not only in a plain border.
    """

    def __init__(self, pixels: Array, reach: int) -> None:
        """`reach` is how far, in pixels, the picture is continued."""
        self._shape, self._reach = pixels.shape[:2], reach
        found = period_of(pixels), period_of(pixels.swapaxes(0, 1))
        self.periods = [period for period, _ in found]
        self.is_certain = all(self.periods) and any(patterned for _, patterned in found)

    def keep_to(self, regions: Array) -> None:
        """Give up each axis along which no positive region crosses the edge."""
        for axis, lines in enumerate((regions, regions.T)):
            if not ((lines[0] == lines[-1]) & (lines[0] > 0)).any():
                self.periods[axis] = 0

    @property
    def _margins(self) -> list[int]:
        return [min(self._reach, period) for period in self.periods]

    def padded(self, image: Array) -> Array:
        """An array of the picture's height and width, continued on the sides where it tiles."""
        for axis, (period, margin) in enumerate(zip(self.periods, self._margins, strict=True)):
            if period:
                image = image.take(np.arange(-margin, self._shape[axis] + margin) % period, axis)
        return image

    def folded(self, layers: Array) -> Array:
        """`(count, pixels, channels)` layers of the picture, in the memory of those of `padded`.

        Each line near an edge was solved twice. Fading from one solution to the other leaves no
        seam, even where they differ.
        """
        if not any(self.periods):
            return layers
        (height, width), (top, left) = self._shape, self._margins
        count, _, channels = layers.shape
        result = layers.reshape(-1, channels)[: count * height * width].reshape(count, -1, channels)
        for layer, target in zip(layers, result, strict=True):
            image = layer.reshape(height + 2 * top, width + 2 * left, channels)
            _fade(image, self.periods[0], top)
            _fade(image.swapaxes(0, 1), self.periods[1], left)
            target[:] = image[top : top + height, left : left + width].reshape(-1, channels)
        return result


def period_of(pixels: Array) -> tuple[int, bool]:
    """The period of the rows or 0, and whether the first and last match in a pattern."""
    height, width = pixels.shape[:2]
    if height < 2 * _LINES or width < _RUN:
        return 0, False
    rows = pixels[np.arange(-_LINES, _LINES), : width - width % _RUN].astype(np.float64)
    rows = rows.reshape(2 * _LINES, -1, _RUN, pixels.shape[2]).mean(axis=2)
    rows = rows[:, np.isfinite(rows).all(axis=(0, 2))]
    if rows.size == 0:
        return 0, False
    steps = np.square(np.diff(rows, axis=0)).mean(axis=(1, 2))
    seam, usual = steps[_LINES - 1], np.delete(steps, _LINES - 1).mean()
    if not seam < _USUAL**2 * usual:
        return 0, False
    is_patterned = bool(seam < rows[_LINES].var(axis=0).mean())
    return height - int(is_patterned and seam == 0), is_patterned


def _fade(image: Array, period: int, margin: int) -> None:
    half = margin // 2
    start, end = (image[at - half : at + half + 1] for at in (margin, margin + period))
    if half:
        share = smoothstep(np.arange(-half, half + 1), -half, half)[:, None, None]
        start[:] = end[:] = end + share * (start - end)
