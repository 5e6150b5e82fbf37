"""Many steady points to a tolerance. `points.solve_points` is the way in."""
