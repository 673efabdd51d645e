"""Approximate coordinates by traversal of the network's graph."""
