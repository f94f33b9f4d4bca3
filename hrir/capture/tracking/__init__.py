"""Following and guiding a person's head with a tracker."""
