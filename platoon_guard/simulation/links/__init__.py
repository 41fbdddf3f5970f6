"""The way from the sensors to the actuators: in this process, or over a wire in real time."""
