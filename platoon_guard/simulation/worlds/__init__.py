"""The simulated vehicles and their sensors. They need not agree with the model."""
