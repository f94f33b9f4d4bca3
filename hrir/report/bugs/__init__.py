"""The zip file of `hrir check --save`, which a user attaches to a bug report."""
