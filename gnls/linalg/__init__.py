"""Matrices and their factorizations. No other part of gnls knows how a matrix is stored."""
