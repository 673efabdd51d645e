"""The native tables: CSV files, .xlsx workbooks and tables in memory."""

from sparsenet.io.native.reader import network_from_tables, read

__all__ = ["network_from_tables", "read"]
