"""Pure JAX functions: no labels, files or units."""
