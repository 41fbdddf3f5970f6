"""The guard node. Commands pass through `linear` or `shield`, whichever its mode loads."""
