"""From the recordings of a drive to each vehicle's signals, for fit and for audit."""
