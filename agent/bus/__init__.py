"""The D-Bus API. The only package that imports dbus-next."""
