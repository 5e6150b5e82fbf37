"""Intervals whose offered calls are known, repeats included, and whose first attempts are not."""
