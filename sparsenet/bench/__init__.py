"""Solvers and orderings, measured on the normal equations of a real network."""
