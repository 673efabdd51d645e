"""Raw field series, read in two faces and several rounds, reduced to observations with standard deviations."""

from sparsenet.geodesy.series.reduction import Reduced, reduce_series

__all__ = ["Reduced", "reduce_series"]
