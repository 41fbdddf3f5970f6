"""Synthesis of safe bounds: the exact method and the ellipsoids of the paper."""
