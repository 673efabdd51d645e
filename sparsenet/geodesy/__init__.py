"""The ellipsoid, projections, geoid, frames, reductions and field series."""
