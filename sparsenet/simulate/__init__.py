"""Simulated networks with a known truth, for tests, benchmarks and trials."""

from sparsenet.simulate.simulation import KINDS, Simulation, simulate

__all__ = ["KINDS", "Simulation", "simulate"]
