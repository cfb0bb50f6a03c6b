"""The running phone: the core, wired to its adapters and to systemd."""
