"""Inspection records: reading them, and arranging them into histories."""
