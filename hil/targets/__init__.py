"""The phones that the rig can drive."""
