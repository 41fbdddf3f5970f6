"""What an audit found, and its JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from ...model.problem import Array
from ...safety.shield.field.rule import FieldStatus
from ...safety.shield.field_terms import FieldTerms
from ..signals import Stretch, as_pairs
from .findings import AssumptionCheck, Comparison, Judgement
from .gaps import GapRecord
from .spare import SpareRecord
from .vote import Outvoted

_OF_A_FIELD = ("vehicle", "scans", "asked", "passed", "refusals")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One scan, for a picture. Its ``points`` are x + iy in the vehicle's frame, in m."""

    title: str
    points: Array
    terms: FieldTerms
    status: FieldStatus


@dataclass(frozen=True, eq=False)
class FieldRecord:
    """What one vehicle's field would have made of the recorded commands.

    Attributes:
        vehicle: Its number.
        scans: How many were read.
        asked: How many of them came with a speed and a command, neither of them backwards.
        refusals: In how many of those the command would not have passed, by the guard's reason.
        interventions: When.
        speeds: The command, and as much of it as would have passed, for a plot.
        snapshots: The scans that are most worth a look.
    """

    vehicle: int
    scans: int
    asked: int
    refusals: Mapping[str, int]
    interventions: tuple[Stretch, ...]
    speeds: Comparison
    snapshots: Sequence[Snapshot]

    @property
    def passed(self) -> int:
        """In how many scans the command would have passed."""
        return self.asked - sum(self.refusals.values())


@dataclass(frozen=True, eq=False)
class Audit:
    """What a recording shows. Times are in s from its start, and vehicle 1 is the last.

    Attributes:
        span: The recording's time.
        findings: The verdict on each assumption for each vehicle.
        followers: How many vehicles have a gap ahead, recorded or not.
        gaps: For each follower whose gap was recorded.
        spares: For each follower whose gap could be compared with the shield's needed gap.
        outvoted: The range sensors that disagreed with the vote.
        fields: For each follower with a field and scans. Its gap is then the clearance from its
            body to the nearest return.
        guard: The guard whose assumptions these are.
        where: The conditions that picked the times which were audited.
        against: That guard and its file, in words.
        read: What was read, as it appears in JSON, with all ``warnings`` and ``notes``.
    """

    span: Stretch
    findings: Sequence[AssumptionCheck]
    followers: int
    gaps: Sequence[GapRecord] = ()
    spares: Sequence[SpareRecord] = ()
    outvoted: Sequence[Outvoted] = ()
    fields: Sequence[FieldRecord] = ()
    guard: str = ""
    where: Sequence[str] = ()
    against: str = ""
    read: Mapping[str, Any] = field(default_factory=dict)

    @property
    def unrecorded(self) -> list[int]:
        """The followers whose gap was not recorded."""
        recorded = {record.vehicle for record in self.gaps}
        return [vehicle for vehicle in range(1, self.followers + 1) if vehicle not in recorded]

    @property
    def crashed(self) -> bool | None:
        """Whether a recorded gap shows a crash. None if no gap was recorded."""
        return any(record.crashes for record in self.gaps) if self.gaps else None

    @property
    def suspicions(self) -> list[tuple[Stretch, str]]:
        """When and why there may have been a crash, beyond the gap's error. The first is first."""
        return sorted(each for record in self.gaps for each in record.suspicions)

    @property
    def alarming(self) -> bool:
        """Whether a crash is shown or suspected, or an assumption broke."""
        return bool(self.crashed or self.suspicions or self.broken)

    @property
    def min_gap(self) -> float | None:
        """The least measured gap, in m."""
        return min((record.least for record in self.gaps), default=None)

    @property
    def least_spare(self) -> float | None:
        """The least that a gap exceeded the shield's needed gap by, in m."""
        return min((record.least for record in self.spares), default=None)

    @property
    def broken(self) -> tuple[AssumptionCheck, ...]:
        """The assumptions that broke."""
        return tuple(each for each in self.findings if each.verdict is Judgement.BROKEN)

    @property
    def warnings(self) -> Sequence[str]:
        """The doubts on what was read, and on what it was held against."""
        return list(self.read.get("warnings", ()))

    def spare_of(self, vehicle: int) -> SpareRecord | None:
        """Return one follower's entry in ``spares``, if it has one."""
        return next((record for record in self.spares if record.vehicle == vehicle), None)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``platoon-guard audit --json`` prints."""

        def listed(records: Sequence[Any], name: str, *labels: str) -> list[dict[str, Any]]:
            return [
                {label: getattr(record, label) for label in (*labels, "vehicle")} | pair
                for record in records
                for pair in as_pairs(getattr(record, name))
            ]

        return {
            "crashed": self.crashed,
            "crash_suspected": bool(self.suspicions),
            "min_gap": self.min_gap,
            "least_spare": self.least_spare,
            "duration": self.span.end - self.span.start,
            "broken": listed(self.broken, "broken", "assumption"),
            "untested": [
                {"assumption": each.assumption, "vehicle": each.vehicle, "reason": each.note}
                for each in self.findings
                if each.verdict is Judgement.UNTESTED
            ],
            "assumptions": [_described(each) for each in self.findings],
            "crashes": listed(self.gaps, "crashes"),
            "possible_crashes": listed(self.gaps, "possible_crashes"),
            "interventions": listed([*self.spares, *self.fields], "interventions"),
            "outvoted": listed(self.outvoted, "stretches", "sensor"),
            "fields": [
                {name: getattr(record, name) for name in _OF_A_FIELD} for record in self.fields
            ],
            "gaps": [
                {
                    "vehicle": record.vehicle,
                    "min_gap": record.least,
                    "min_gap_time": record.least_at,
                    "unseen": as_pairs(record.unseen),
                    "least_spare": (spare := self.spare_of(record.vehicle)) and spare.least,
                    "least_spare_time": spare and spare.least_at,
                }
                for record in self.gaps
            ],
            "unrecorded_gaps": self.unrecorded,
            "guard": self.guard,
            **self.read,
        }


def _described(finding: AssumptionCheck) -> dict[str, Any]:
    return {
        "assumption": finding.assumption,
        "vehicle": finding.vehicle,
        "verdict": finding.verdict.value,
        "note": "; ".join(filter(None, (finding.note, finding.doubt))),
        "holes": as_pairs(finding.untested),
        "excess": finding.excess,
        "unit": finding.unit,
        "would_hold": [asdict(remedy) for remedy in finding.remedies],
    }
