"""Per page, `before(text)` makes the files that a reader would have before that example."""
