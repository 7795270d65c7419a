"""Plots, the HTML page, and the files that a run writes."""
