"""Sparse Jacobians and factors, and the choice among dense, sparse and matrix-free storage."""
