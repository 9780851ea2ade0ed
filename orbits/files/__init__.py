"""Readers of orbit files: text in, records out."""
