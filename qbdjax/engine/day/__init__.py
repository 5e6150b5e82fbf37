"""Many changing days to a tolerance. `days.solve_days` is the way in."""
