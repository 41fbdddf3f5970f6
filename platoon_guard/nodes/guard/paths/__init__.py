"""The command paths: one file for each guard mode, from a payload to a published command."""
