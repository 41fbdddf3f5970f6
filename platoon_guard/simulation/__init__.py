"""Stepping the plant, its honest CACC, and the attacks on it."""
