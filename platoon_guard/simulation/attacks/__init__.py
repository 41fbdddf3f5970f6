"""The attackers."""
