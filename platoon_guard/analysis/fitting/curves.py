"""What a fit plots of one drive: command, response, best fit and declared bound."""

from dataclasses import replace

import numpy as np

from ...model.problem import Array
from ..auditing.findings import Comparison
from ..auditing.limits import slope_curve
from ..signals import mean_slope, thinned
from .declare import Declared, envelope_speed, speed_ceiling
from .drive import Command, Drive, Driveline
from .identify import window_numbers


def speed_curves(drive: Drive, model: Driveline | None, declared: Declared | None) -> Comparison:
    """Compare the speeds. From demands, the prediction starts at the measured speed each window."""
    times, speeds = drive.times, drive.response.values
    shown = Comparison("m/s", drive.response.curve())
    if drive.kind is Command.SPEED:
        shown = replace(shown, command=drive.command.curve())
    if model is None or declared is None or not drive.used.any():
        return shown
    predicted: Array = drive.hidden() + drive.predicted(model)
    if drive.kind is Command.SPEED:
        ceiling = speed_ceiling(drive, declared) + declared.speed_error
        return replace(shown, predicted=thinned(times, predicted), upper=thinned(times, ceiling))
    steps = np.flatnonzero(drive.used)
    windows = window_numbers(times, drive.used)
    predicted[steps] += (speeds - predicted)[steps[np.searchsorted(windows, windows)]]
    return replace(shown, predicted=thinned(times, predicted))


def acceleration_curves(
    drive: Drive, model: Driveline | None, declared: Declared | None
) -> Comparison:
    """Compare the accelerations, which demands ask for."""
    times = drive.times
    measured = slope_curve(times, drive.response.values)
    if model is None or declared is None:
        return Comparison("m/s²", measured, command=drive.command.curve())
    hidden = drive.hidden()
    upper = mean_slope(times, envelope_speed(drive, declared)) + declared.accel_error
    lower = None
    if declared.brake is not None:
        lower = thinned(times, hidden - declared.brake - declared.accel_error)
    predicted = thinned(times, hidden + mean_slope(times, drive.predicted(model)))
    upper_curve = thinned(times, hidden + upper)
    return Comparison("m/s²", measured, predicted, lower, upper_curve, drive.command.curve())
