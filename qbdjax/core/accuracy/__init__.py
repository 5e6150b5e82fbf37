"""Estimates of a solution's error, by cause."""
