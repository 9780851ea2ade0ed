"""Orbit files, what a site sees, and Doppler crossovers."""
