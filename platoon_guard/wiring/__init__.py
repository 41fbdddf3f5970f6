"""Topics, message fields, and how a message becomes a reading, for the nodes and for audit."""
