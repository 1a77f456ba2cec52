"""A bench's TOML file, with one module for each table."""
