"""From TOML to checked parameters."""
