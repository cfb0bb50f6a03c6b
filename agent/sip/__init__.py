"""Accounts, calls and their audio. The only package that imports pjsua2."""
