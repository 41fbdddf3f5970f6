"""What the launch files make of their arguments. None of it needs the launch tools."""
