"""Functions on arrays: no files, devices or printing."""
