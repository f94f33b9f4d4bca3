"""Text files as people save them: their encodings, tables and TOML."""
