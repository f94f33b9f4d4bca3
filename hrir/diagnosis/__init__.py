"""What a set's own sound says about the set-up that it was measured with."""
