"""Where the phone is, and who to call from there."""
