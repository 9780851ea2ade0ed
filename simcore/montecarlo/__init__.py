"""Estimates of rare probabilities: intervals, tallies, importance weights and the tuned FDCC kernel."""
