"""The three stages put together, for the steady state."""
