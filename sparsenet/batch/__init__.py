"""Adjust every network of an archive, on local workers or a Dask cluster."""
