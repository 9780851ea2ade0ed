"""Signals: codes, navigation data, power, atmosphere, and the correlator-level measurement model."""
