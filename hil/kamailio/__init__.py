"""Debian's Kamailio as the rig's registrar and emergency proxy."""
