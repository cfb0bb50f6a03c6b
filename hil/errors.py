"""The ways in which the rig gives up."""


class RigError(Exception):
    """The rig cannot be set up as asked. The message names the cause and the remedy."""


class Unmet(AssertionError):
    """The phone did not do what was expected. The message shows what was seen instead."""
