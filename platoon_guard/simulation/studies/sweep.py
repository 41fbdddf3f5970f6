"""A grid of a scenario's keys, times seeds, with one row for each run."""

import inspect
import json
import math
import multiprocessing
import os
import random
import signal
import threading
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import closing, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...control.seen import Controller
from ...errors import InputError, NoSafeBoundsError, shown
from ...model.keys import FILE_KEYS
from ...model.scenario import Scenario, scenario_from
from ...model.sections import nearest_key
from ...model.values import Key, convert
from ...planning.planner import plan
from ...progress import SHOW_PROGRESS, progress
from ...safety.certificate import Certificate
from ...safety.modes import MODES, mode_for
from ..inputs.user_code import CommandAttack, UserCode, UserCodeError
from ..results.run import simulate
from .sweep_file import RESULTS, Row, SweepFile

MAX_RUNS = 100_000

_GUARD = Key("guard", "text", "", choices=tuple(MODES))
_MAKINGS = (
    "__code__", "__defaults__", "__kwdefaults__", "__self__", "__func__", "__dict__",
    "func", "args", "keywords",
)  # fmt: skip
_COUNT = Key("count", "integer", "", at_least=1, at_most=MAX_RUNS)


@dataclass(frozen=True)
class _Study:
    """What all runs share. It is plain enough to be sent to another machine."""

    given: Mapping[str, Any]
    guard: str | None
    code: UserCode


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    executor: Executor | None = None,
    *,
    guard: str | None = None,
    controller: Controller | None = None,
    attack: CommandAttack | None = None,
    workers: int | None = None,
    output: str | Path | None = None,
) -> list[Row]:
    """Simulate every combination of some keys' values, with each seed.

    The results do not depend on the executor, or on the number of workers. A function of yours
    that keeps state between calls must reset it at ``seen.time == 0``; an object is copied for
    each run. If you pass a function, each run also seeds ``random`` and ``numpy.random``, which
    serves in processes, but not in threads.

    Parameters
    ----------
    scenario : Scenario
        What the runs share.
    vary : mapping, optional
        The values of each dotted key. ``None`` removes the key, and ``guard`` may be ``"off"``.
    seeds : int
        How many runs each combination gets. A run's ``seed`` counts from 0, and is added to each
        seed in the scenario, so that seed 0 is the run of `simulate`.
    executor : concurrent.futures.Executor, optional
        What runs them, such as Dask's ``client.get_executor()``. It is left open. By default they
        run in processes on this machine.
    guard, controller, attack : as for `simulate`
    workers : int, optional
        How many processes, if there is no ``executor``. The default is one for each core.
    output : str or Path, optional
        A CSV file that gets the rows as they finish. The same call resumes from it, and tries the
        failed runs again.

    Returns
    -------
    list of dict
        One row for each run, in the grid's order, for ``pandas.DataFrame``: its number ``run``,
        its keys, its ``seed``, and its figures up to any crash, in SI units. A run that cannot be
        made has ``failed``, an ``error`` and no figures, and is neither ``safe`` nor ``covered``.

    Raises
    ------
    InputError
        A key or a value is wrong, or ``output`` holds anything but rows of this very sweep.

    Examples
    --------
    >>> import platoon_guard as pg
    >>> scenario = pg.scenario_from({"model.type": "platoon", "attack.kind": "worst_case"})
    >>> for row in pg.sweep(scenario, vary={"guard": ["off", "clamp"]}):
    ...     print(row["guard"], row["crashed"], round(row["min_gap"], 2))
    off True 0.0
    clamp False 0.01
    """
    grid = {name: _values(name, values) for name, values in (vary or {}).items()}
    seeds = convert(_COUNT, seeds, "seeds")
    if (count := seeds * math.prod(map(len, grid.values()))) > MAX_RUNS:
        raise InputError(f"vary: with the seeds, that is {count:,} runs; the limit is {MAX_RUNS:,}")
    if guard is not None and "guard" in grid:
        raise InputError("guard: is both given and varied; keep one")
    if workers is not None and executor is not None:
        raise InputError("workers: has no effect on your executor")
    workers = _cores() if workers is None else convert(_COUNT, workers, "workers")
    guard = guard and mode_for(scenario, guard).name
    study = _Study(dict(scenario.given), guard, UserCode(controller, attack))
    runs = [
        dict(zip([*grid, "seed"], values, strict=True))
        for values in product(*grid.values(), range(seeds))
    ]
    with closing(SweepFile(output, _identity(study, grid, seeds), runs)) as file:
        left = {number: run for number, run in enumerate(runs) if not file.has(number)}
        results = _locally(study, left, workers) if executor is None else _on(executor, study, left)
        with closing(results), progress("Sweep", len(left), "runs") as advance:
            for number, result in results:
                file.add(number, result)
                advance(1)
    return file.rows


def _values(name: str, values: Iterable[Any]) -> list[Any]:
    """Check one key's values. Whether they fit the other keys shows in each run."""
    if name not in FILE_KEYS:
        raise InputError(f"vary: {name}: unknown key{nearest_key(str(name))}")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary: {name}: expected a list of values, got {shown(values)}")
    key = _GUARD if name == "guard" else FILE_KEYS[name]
    checked = [None if value is None else convert(key, value) for value in values]
    if not checked or len(set(map(repr, checked))) < len(checked):
        raise InputError(f"vary: {name}: give at least one value, and none of them twice")
    return checked


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _identity(study: _Study, grid: Mapping[str, list[Any]], seeds: int) -> str:
    """Return a name that changes with whatever the rows depend on."""
    parts = [__version__, study.given, study.guard, list(grid.items()), seeds]
    parts += [_described(study.code.controller), _described(study.code.attack)]
    key = "simulation.vehicle_file"
    for file in filter(None, grid.get(key, [study.given.get(key)])):
        with suppress(OSError):  # each run then says why
            parts.append(sha256(Path(file).read_bytes()).hexdigest())
    return "s" + sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def _described(value: Any, depth: int = 0) -> Any:
    """Describe a user's function by its code, and by the values that it was made with."""
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return [_described(each, depth + 1) for each in value] if depth < 8 else None
    if value is None or isinstance(value, str | int | float | Path) or inspect.ismodule(value):
        return repr(getattr(value, "__name__", value))
    if inspect.iscode(value):
        return _described([value.co_code.hex(), value.co_names, value.co_consts], depth)
    parts = [getattr(value, name, None) for name in _MAKINGS]
    with suppress(OSError, TypeError, ValueError):  # a prompt's functions have no source
        if inspect.isfunction(value):
            parts.append(inspect.getclosurevars(value)[:2])  # what it uses of its surroundings
        parts.append(inspect.getsource(value if inspect.isroutine(value) else type(value)))
    return _described(parts, depth)


Results = Generator[tuple[int, Row], None, None]

_inherited: list[_Study] = []  # in a worker of `_locally`


def _on(executor: Executor, study: _Study | None, runs: dict[int, Row]) -> Results:
    """Yield the results as they come, and take each run out of ``runs``."""
    futures = {}
    try:
        for number, run in runs.items():
            futures[executor.submit(_result, study, run)] = number
        for future in as_completed(futures):
            try:
                result = future.result()
            except Exception as error:
                if study is None and isinstance(error, BrokenExecutor):
                    raise
                result = _failure(error)
            del runs[futures[future]]
            yield futures[future], result
    finally:
        for future in futures if study is not None else ():
            future.cancel()


def _locally(study: _Study, runs: dict[int, Row], workers: int) -> Results:
    """Run in processes. One that dies breaks the pool, so the next run is then tried alone."""
    while runs:
        with suppress(BrokenExecutor):
            yield from _in_a_pool(study, runs, min(workers, len(runs)))
        for number in list(runs)[:1]:
            try:
                yield from _in_a_pool(study, {number: runs.pop(number)}, 1)
            except BrokenExecutor:
                yield number, _failure(InputError("its process died, or was killed"))


def _in_a_pool(study: _Study, runs: dict[int, Row], workers: int) -> Results:
    """Fork the workers, so that they have functions that cannot be pickled, as in a notebook."""
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(workers, context, _start_worker, (study,)) as pool:
        try:
            yield from _on(pool, None, runs)
        except BaseException:  # Ctrl-C does not wait for the runs under way
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _start_worker(study: _Study) -> None:
    """Leave Ctrl-C and the progress bar to the parent, and end with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    SHOW_PROGRESS.set(False)
    _inherited[:] = [study]
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _result(study: _Study | None, run: Row) -> Row:
    """Make one run. Whatever goes wrong in it is its result."""
    study = study or _inherited[0]
    changes = dict(run)
    seed = changes.pop("seed")
    try:
        guard = changes.pop("guard", study.guard)
        scenario, guard, certificate = _planned(json.dumps([study.given, changes, guard]))
        if study.code:
            random.seed(seed)
            np.random.seed(seed)
        code = deepcopy(study.code)
        seeded = _seeded(scenario, seed)
        made = simulate(seeded, guard, certificate, controller=code.controller, attack=code.attack)
    except (Exception, SystemExit) as error:
        return _failure(error)
    summary = made.summary
    # After a crash, vehicles pass through each other.
    figures = summary | (summary["before_crash"] or {})
    figures |= {f"spacing_error_{k}": v for k, v in figures.get("spacing_error", {}).items()}
    figures |= {
        "failed": False,
        "safe": made.safe,
        "min_gap": max(made.min_gap, scenario.problem.crash_gap),
        "settling_time": None if made.crashed else summary["settling_time"],
        "notes": " ".join([*scenario.stretched.values(), *summary["notes"]]) or None,
    }
    return {name: figures.get(name) for name in RESULTS}


@lru_cache(maxsize=4)
def _planned(point: str) -> tuple[Scenario, str, Certificate | None]:
    """Plan for a point of the grid once, for all the seeds that this process gets of it."""
    given, changes, guard = json.loads(point)
    scenario = scenario_from(given).updated(changes)
    mode = mode_for(scenario, guard)
    return scenario, mode.name, plan(scenario, mode.name) if mode.proved else None


def _seeded(scenario: Scenario, seed: int) -> Scenario:
    names = ["simulation.disturbance_seed"]
    names += ["simulation.seed"] if scenario.problem.leader else []
    names += ["attack.seed"] if "attack.kind" in scenario.given else []
    changes: dict[str, Any] = {name: (scenario[name] or 0) + seed for name in names}
    attacks = [each | {"seed": each.get("seed", 0) + seed} for each in scenario["attacks"] or ()]
    return scenario.updated(changes | {"attacks": attacks or None})


def _failure(error: BaseException) -> Row:
    """Return a failed run's results. An exception in the user's code keeps its traceback."""
    expected = isinstance(error, InputError | NoSafeBoundsError)
    words = str(error) if expected else f"{type(error).__name__}: {error}"
    row: Row = dict.fromkeys(RESULTS) | {"safe": False, "covered": False, "failed": True}
    row["error"] = words
    if isinstance(error, UserCodeError):
        row["traceback"] = error.their_traceback().strip() or None
    return row
