"""Running a campaign: the preflight, the rig's moves, the takes and their quality checks."""
