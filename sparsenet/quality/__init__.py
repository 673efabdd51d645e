"""Tests, reliability, ellipses, rejection, variance components and diagnosis."""
