"""Hook, keypad, bell and lamp, on GPIO lines or behind a serial panel."""
