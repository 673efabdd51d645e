"""Computed values and Jacobians, by geometry and observation type."""
