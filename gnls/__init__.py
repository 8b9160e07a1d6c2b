"""Nonlinear least squares by Gauss–Newton trust-region methods."""
