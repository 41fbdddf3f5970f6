"""What drives a run: the CACC, the disturbance, a recording, and the user's own functions."""
