"""Many points as plain arrays: the tolerance, compiled programs and devices."""
