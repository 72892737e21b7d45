"""Estimates and comparisons: replications, their statistics and their warnings."""
