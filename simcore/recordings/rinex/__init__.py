"""RINEX observation files, in and out."""
