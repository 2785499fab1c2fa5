"""Least squares, recursive and batch, and its relatives."""
