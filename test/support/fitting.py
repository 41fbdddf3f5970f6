"""The fit of logs that were never a file."""

from platoon_guard.analysis.fitting.fit import fit_vehicle
from platoon_guard.analysis.fitting.results import Given, Reserve
from platoon_guard.analysis.signals import NO_SIGNAL, VehicleLog


def fitted(*logs, ahead=NO_SIGNAL, **given):
    """Fit vehicle 1 to a log of each drive, behind a vehicle with the speed ``ahead``."""
    drives = [{1: log, 2: VehicleLog(speed=ahead)} for log in logs]
    return fit_vehicle(1, drives, Reserve(), Given(**given))
