"""Error ellipses."""

import numpy as np

from sparsenet.arrays import Floats


def ellipse(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Semi-axes, and the major one's azimuth in [0°, 180°), of (..., 2+, 2+) covariances of east and north."""
    east, north, both = covariance[..., 0, 0], covariance[..., 1, 1], covariance[..., 0, 1]
    mean, spread = (east + north) / 2, np.hypot((north - east) / 2, both)
    # Rounded, so that a hair west of north is not written as 180.
    azimuth = np.round(np.degrees(np.arctan2(2 * both, north - east)) / 2, 6) % 180
    return np.sqrt(np.maximum(mean + spread, 0)), np.sqrt(np.maximum(mean - spread, 0)), azimuth
