"""The shield, which guards each whole demand by its vehicle's own sensors."""
