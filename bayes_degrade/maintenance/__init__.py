"""What to repair, when, and with what money."""
