"""The disc that holds a beam or a pupil."""

import math

import numpy as np
from jaxtyping import Bool, Float


def enclosing_disc(mask: Bool[np.ndarray, "y x"]) -> tuple[Float[np.ndarray, " 2"], float]:
    """The centre (row, column) and the radius of the convex hull, in pixels.

    The hull ignores a hole and its supports.
    """
    from scipy import ndimage, spatial

    edge = np.argwhere(mask & ~ndimage.binary_erosion(mask))
    hull = spatial.ConvexHull(edge, qhull_options="QJ")
    corners = edge[hull.vertices].astype(float)
    after = np.roll(corners, -1, axis=0)
    areas = corners[:, 0] * after[:, 1] - corners[:, 1] * after[:, 0]
    center = areas @ (corners + after) / (3 * areas.sum() + 1e-30)
    return center, math.sqrt(hull.volume / math.pi) + 0.1
