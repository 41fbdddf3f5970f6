"""All that decides on one vehicle. It needs only the standard library and NumPy."""
