"""Studies that a TOML file describes: a grid of solves, saved in chunks and safe to resume."""
