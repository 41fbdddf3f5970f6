"""The sheet of sweep."""

import json
from collections.abc import Sequence

from ..errors import printable
from ..model.problem import Problem
from ..simulation.studies.sweep_file import Row
from .sheet import Sheet, Table, with_unit

_LISTED = 40  # combinations


def label(row: Row, keys: Sequence[str]) -> str:
    """Return a run's values of some keys, as text."""
    values = (row[key] for key in keys)
    texts = (value if isinstance(value, str) else json.dumps(value) for value in values)
    return ", ".join(printable(text.removesuffix(".0"), 500) for text in texts)


def least_gap(rows: Sequence[Row]) -> float | None:
    """Return that of the runs which have one."""
    return min((row["min_gap"] for row in rows if row["min_gap"] is not None), default=None)


def gap_in_words(rows: Sequence[Row], form: str) -> str:
    """Return `least_gap` for people."""
    if any(row["crashed"] for row in rows):
        return "crash"
    return "failed" if (gap := least_gap(rows)) is None else format(gap, form)


def sweep_sheet(problem: Problem, keys: Sequence[str], rows: Sequence[Row]) -> Sheet:
    """Sum up the seeds of each combination. A sweep with a failed run is not called safe."""
    seeds = rows[-1]["seed"] + 1
    points = [rows[first : first + seeds] for first in range(0, len(rows), seeds)]
    words = problem.model.words
    header = [", ".join(keys), with_unit(f"least {words.gap}", words.gap_unit, ", ")]
    flags = ("crashed", "covered", "failed")
    cells = [
        [
            printable(label(point[0], keys), 60) or "all",
            gap_in_words(point, ".4f"),
            *(f"{sum(bool(row[flag]) for row in point)} of {seeds}" for flag in flags),
        ]
        for point in points[:_LISTED]
    ]
    failed = [row for row in rows if row["failed"]]
    made = [row for row in rows if not row["failed"]]
    crashed, unsafe, uncovered = (
        sum(row[flag] == bad for row in made)
        for flag, bad in (("crashed", True), ("safe", False), ("covered", False))
    )
    findings = {
        f"CRASH in {crashed} of {len(rows)} runs.": crashed,
        f"DANGER SET REACHED, with no crash, in {unsafe - crashed}.": unsafe > crashed,
        f"FAILED: {len(failed)} of {len(rows)} runs.": failed,
        f"NO CRASH in {len(made)} of {len(rows)} runs.": made and not unsafe,
        f"The guarantee covers {len(made) - uncovered}.": made,
    }
    notes = [f"Run {row['run']} failed: {printable(row['error'])}" for row in failed[:1]]
    if len(points) > _LISTED:
        notes.append(f"These are the first {_LISTED} of {len(points)} combinations.")
    verdict = " ".join(sentence for sentence, holds in findings.items() if holds)
    table = Table([*header, *flags], cells)
    return Sheet(not (unsafe or failed), verdict, [table], notes, caveat=bool(uncovered))
