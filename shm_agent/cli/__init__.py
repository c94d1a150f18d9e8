"""The command line. Modules import heavy libraries inside a command, so that it starts fast."""
