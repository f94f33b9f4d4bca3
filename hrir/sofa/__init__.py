"""The SOFA format (AES69): its variables, conventions and netCDF files."""
