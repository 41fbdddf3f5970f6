"""The watchdog node: the timeout for a drive that has none."""
