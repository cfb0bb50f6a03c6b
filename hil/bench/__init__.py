"""The bench: a phone and a call taker's console in the browser."""
