"""Judging each take, and finding changes of the set-up between takes."""
