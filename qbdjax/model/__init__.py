"""From rows, and a configuration or a fit, to what the engine solves."""
