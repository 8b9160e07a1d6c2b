"""Fits with named parameters: their starts, statistics, reports and plots."""
