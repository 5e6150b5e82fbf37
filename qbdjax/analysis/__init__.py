"""Decisions from solved points: sensitivity and staffing."""
