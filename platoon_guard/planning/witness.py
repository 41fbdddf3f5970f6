"""Attacks that attain the worst case: each input on the bound that its gain's sign picks."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..model.keys import MAX_RUN_STEPS
from ..model.problem import Array, Box, Problem, Uncertainty
from ..safety.linear.reach import Reach, free_response, input_box, running_sums
from ..safety.linear.step_model import StepModel, responses, step_model_of


@dataclass(frozen=True, eq=False)
class Witness:
    """From ``start`` (n), these inputs take half-space ``row`` to ``value`` after ``time`` seconds.

    ``commands`` (K, m) and ``disturbances`` (K, p) are each held for ``dt``. So are the tables of
    ``errors`` (K, 4, m), which are None if the problem has no `Uncertainty`.
    """

    row: int
    value: float
    time: float
    start: Array
    commands: Array
    disturbances: Array
    errors: Array | None = None

    def to_dict(self, problem: Problem) -> dict[str, Any]:
        """Return the witness as it appears in JSON."""
        document: dict[str, Any] = {
            "constraint": problem.danger.names[self.row],
            "time_to_collision": self.time,
            "value": self.value,
            "dt": problem.plant.dt,
            "start": self.start.tolist(),
            "commands": self.commands.tolist(),
            "disturbances": self.disturbances.tolist(),
        }
        if self.errors is not None:
            document["errors"] = {
                field.name: self.errors[:, row].tolist()
                for row, field in enumerate(fields(Uncertainty))
            }
        return document


def split_inputs(problem: Problem, inputs: Array) -> tuple[Array, Array, Array | None]:
    """Split inputs (..., m + p + q) into commands, disturbances, and tables of errors if any."""
    m = problem.inputs
    p = len(problem.disturbance.upper)
    commands, disturbances, errors = np.split(inputs, [m, m + p], axis=-1)
    if problem.uncertainty.is_zero:
        return commands, disturbances, None
    return commands, disturbances, problem.uncertainty.as_tables(errors)


def quickest_attack(problem: Problem, bounds: Box, reach: Reach) -> Witness | None:
    """Return the attack that reaches danger first, or None if none does at a step of ``dt``.

    A collision is preferred to a limit on acceleration or speed. ``reach`` is the `worst_case` of
    the same bounds.
    """
    danger = problem.danger
    for wanted in (danger.is_crash, ~danger.is_crash):
        rows = np.flatnonzero(wanted & (reach.worst >= danger.b))
        done = 0
        for values in best_values(problem, bounds, rows, reach.horizon) if len(rows) else ():
            shares = values / danger.b[rows]
            if (shares >= 1).any():
                k = int((shares >= 1).any(axis=1).argmax())
                return _attack(problem, bounds, int(rows[shares[k].argmax()]), done + k)
            done += len(values)
    return None


def deepest_attack(problem: Problem, bounds: Box, reach: Reach, row: int) -> Witness:
    """Return an attack that takes one half-space to its worst value, or all but 0.001% of it."""
    if np.isinf(reach.peak[row]):  # the start is forgotten by then, so the attack must not need it
        problem = replace(problem, initial=problem.initial.scaled(0))
    values = np.vstack(list(best_values(problem, bounds, np.array([row]), reach.horizon)))[:, 0]
    steps = int(np.argmax(values >= values.max() - 1e-5 * abs(values.max())))
    return _attack(problem, bounds, row, steps)


def sampled_step_model(problem: Problem) -> StepModel:
    """Return the step model of the plant as the simulator steps it."""
    F, G, E = problem.plant_with_errors.sampled()
    return step_model_of(replace(problem.plant, A=F, B=G, E=E, continuous=False))


def impulse_response(step_model: StepModel, c: Array, steps: int) -> tuple[Array, Array]:
    """Return ``c F^k`` (steps + 1, n) and each input's gain k steps on (steps + 1, inputs)."""
    rows = np.empty((steps + 1, len(c)))
    for k in range(steps + 1):
        rows[k] = c
        c = c @ step_model.F
    return rows, rows @ step_model.inputs[0]


def best_values(problem: Problem, bounds: Box, rows: np.ndarray, horizon: float) -> Iterator[Array]:
    """Yield, in blocks (L, rows), the most that each half-space can reach after k steps."""
    box = input_box(problem, bounds)
    direct = bounds.support(problem.danger.d[rows])
    forced = np.zeros(len(rows))
    steps = 0
    identity = np.eye(len(problem.plant.A))
    for block, gains, _ in responses(sampled_step_model(problem), problem.danger.c[rows]):
        running = running_sums(gains, box, forced)
        free = 0 if problem.initial.is_zero else free_response(identity, block, problem.initial)
        yield running[:-1] + free + direct
        forced = running[-1]
        steps = steps + block.shape[1]
        if steps > min(horizon / problem.plant.dt + 1, MAX_RUN_STEPS // 3):
            return


def _attack(problem: Problem, bounds: Box, row: int, steps: int) -> Witness:
    m = problem.inputs
    box = input_box(problem, bounds)
    d = problem.danger.d[row]
    rows, gains = impulse_response(sampled_step_model(problem), problem.danger.c[row], steps)
    gains = gains[:-1][::-1]
    if d.any():  # the command at the last instant counts directly
        gains = np.vstack([gains, np.pad(d, (0, gains.shape[1] - m))])
    inputs = np.where(gains == 0, 0.0, box.corner(gains))
    start = problem.initial.corner(rows[-1])
    value = float(rows[-1] @ start + (gains * inputs).sum())
    time = round(steps * problem.plant.dt, 9)
    return Witness(row, value, time, start, *split_inputs(problem, inputs))
