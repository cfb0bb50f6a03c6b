"""One module for each `sosphone` command."""
