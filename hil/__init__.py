"""The test rig. It drives a phone from outside and never imports the agent."""
