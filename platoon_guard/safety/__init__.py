"""What a user must trust: the worst-case sums, the checker, clamp, handover and governor."""
