"""What a Fit says of the future, and of the true states. Nothing here asks how it was made."""
