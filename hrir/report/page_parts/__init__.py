"""The tables and the interactive parts of the HTML report."""
