"""HDF5 files, their journal, and queries."""
