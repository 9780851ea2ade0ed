"""Stored results, shown: terminal summary, figures, HTML and CSV."""
