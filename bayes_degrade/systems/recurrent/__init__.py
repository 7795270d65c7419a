"""Trend-renewal processes, and their fit to recurrent failures."""
