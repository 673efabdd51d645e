"""Sparse normal equations. Knows no geodesy."""
