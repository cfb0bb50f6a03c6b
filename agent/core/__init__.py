"""The phone's behaviour, with no I/O, threads or clock. Start at machine.py."""
