"""A robust adjustment of part of a frame, which stops errors from growing as the frame does."""

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.chaining.links import DISTANCE, OUTGOING, Graph, misfits
from sparsenet.chaining.surface import Points

DAMPING = 1e-9  # Holds whatever the links leave free.


def relax(graph: Graph, points: Points, orientation: Floats, stations: Ints, scaled: bool, robust: bool = True) -> None:
    """One Gauss-Newton step, in place, on the stations and their bundles. All others are held."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import splu

    links = graph.touching(stations)
    here, there = points[links["station"]], points[links["other"]]
    misfit, tolerance = misfits(links, here, there, orientation[links["bundle"]], graph.curvature)
    kept = np.isfinite(misfit) & (here != there) & (scaled | (links["kind"] != DISTANCE))
    links, line, misfit, tolerance = links[kept], (here - there)[kept], misfit[kept], tolerance[kept]
    root_weight = 1 / np.sqrt(1 + robust * misfit**2)
    stretch = 1 / (1 + graph.curvature * np.abs(here[kept]) ** 2)
    gradient = np.where(links["kind"] == DISTANCE, stretch * line / np.abs(line), 1j / line.conjugate())

    own = links["kind"] == OUTGOING
    bundles, bundle = np.unique(links["bundle"][own], return_inverse=True)
    size = 2 * len(stations) + len(bundles)
    column = np.full(len(points), size)  # Those of held unknowns are cut off below.
    column[stations] = 2 * np.arange(len(stations))
    turned = np.full(len(links), size)
    turned[own] = 2 * len(stations) + bundle
    near, far = column[links["station"]], column[links["other"]]
    columns = np.column_stack([near, near + 1, far, far + 1, turned])
    values = np.column_stack([gradient.real, gradient.imag, -gradient.real, -gradient.imag, -np.ones(len(links))])
    values *= (root_weight / tolerance)[:, None]
    design = csr_array((values.ravel(), columns.ravel(), 5 * np.arange(len(links) + 1)), (len(links), size + 2))[
        :, :size
    ]
    normal = design.T @ design
    normal = normal + diags_array(DAMPING * normal.diagonal() + 1e-12)
    factor = splu(
        normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=4, options={"SymmetricMode": True}
    )
    step = -factor.solve(design.T @ (root_weight * misfit))
    points[stations] += step[: 2 * len(stations)].view(np.complex128)
    orientation[bundles] += step[2 * len(stations) :]
