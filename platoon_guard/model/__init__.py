"""Plants, danger sets, the scenario file and its validation."""
