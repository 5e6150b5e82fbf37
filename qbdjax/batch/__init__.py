"""Many points at once: accuracy control, chunks, local and distributed execution."""
