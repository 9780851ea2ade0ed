"""Observation and sample files, in and out."""
