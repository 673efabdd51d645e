"""The data: stations and observations as columns."""
