"""From a vehicle's log to the terms that it can declare."""
