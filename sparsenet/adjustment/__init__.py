"""Unknowns, datum, the iteration and the result."""
