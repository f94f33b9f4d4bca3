"""The ways to measure. A mode says how to move and what to record, and the engine does the rest."""
