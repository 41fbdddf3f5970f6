"""A broken assumption of the shield's proof, in words."""

Breach = tuple[str, str]  # its kind, and the words for it


def untrue(key: str, declared: float, vehicle: int, true: float) -> Breach:
    """Say that a vehicle is worse than a key declares."""
    return key, f"{key} is {declared:g}, but for vehicle {vehicle} the truth is {true:g}"


def without_room(vehicle: int) -> Breach:
    """Say that even full braking from time zero on would be too late."""
    return "start", f"vehicle {vehicle} starts without room to stop"
