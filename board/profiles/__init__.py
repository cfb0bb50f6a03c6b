"""Board profiles. This folder installs as the package `agent.profiles`."""
