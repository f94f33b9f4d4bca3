"""The session controller, preflight and quality checks."""
