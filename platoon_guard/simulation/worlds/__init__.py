"""The plants that a simulation can step. They need not agree with the model."""
