"""One module for each `sosphone-rig` command."""
