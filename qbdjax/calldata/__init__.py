"""Reports, logs and forecasts: what their columns mean."""
