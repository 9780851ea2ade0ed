"""Simulator of GPS C/A self-interference and of the GBAS monitors that must catch it."""
