"""Results as files: NetCDF, checkpoints and exported tables."""
