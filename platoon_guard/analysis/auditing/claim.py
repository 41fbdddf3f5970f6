"""What a recording is held against: a scenario or a certificate, and one guard's proof."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError, NoSafeBoundsError, printable
from ...model.document import parse_document
from ...model.files import read_text
from ...model.problem import Box, Problem
from ...model.scenario import Scenario, load_scenario
from ...recording.sources import recorded_certificate, recorded_scenario
from ...safety.certificate import Certificate, load_certificate
from ...safety.certificate_file import FORMAT, digest
from ...safety.checker import verify
from ...safety.declared_terms import leader_braking, terms_of
from ...safety.modes import (
    GOVERNOR,
    GUARDING,
    Mode,
    certified_mode,
    implied_mode,
    mode_for,
    mode_named,
)
from ...safety.shield.terms import ShieldTerms, faults_of
from ..measuring.measurements import Measurements


@dataclass(frozen=True, eq=False)
class Claim:
    """A shield's ``followers``, or else the CACC terms' ``bounds``, if there are safe ones.

    ``origin`` names the file. ``faults`` leave it with no proof. ``digests`` are those of the
    certificate: None for a scenario, and empty for the recording's own.
    """

    mode: Mode
    origin: str
    problem: Problem
    followers: tuple[ShieldTerms, ...] | None = None
    bounds: Box | None = None
    faults: Sequence[str] = ()
    digests: frozenset[str] | None = None

    def __post_init__(self) -> None:
        for terms in self.followers or ():
            if terms.sure_braking <= 0 or terms.liars >= len(terms.range_sensors):
                raise InputError(f"{self.origin}: {'; '.join(self.faults[:3])}")

    def warnings(self, measured: Measurements) -> list[str]:
        """Say if nothing is proved, or if a guard reported another certificate."""
        found = []
        if self.faults:
            reasons = "; ".join(self.faults[:3])
            found.append(
                f"Nothing is proved for {self.origin}, even if every assumption holds: {reasons}."
            )
        audited = self.digests or measured.recorded_digests
        if self.digests is not None and (others := measured.digests - audited):
            found.append(
                f"A guard ran under ANOTHER CERTIFICATE (sha256 {_shortened(others)}) than "
                f"{self.origin} ({_shortened(audited)}), so these may not be the terms that were "
                "in force. Give the guard's certificate with --scenario."
            )
        return found

    def notes(self, measured: Measurements) -> list[str]:
        """Say if the guards' certificate could not be compared."""
        if self.digests is not None or not measured.digests:
            return []
        return [
            f"The guards ran under a certificate (sha256 {_shortened(measured.digests)}), which "
            f"was not compared with {self.origin}."
        ]


def claim_of(
    recordings: Sequence[Path],
    source: Scenario | Certificate | str | Path | None,
    guard: str | None = None,
    name: str = "",
) -> Claim:
    """Take a scenario, a certificate, the file of either, or else what the recordings hold.

    ``name`` is that of the file which a scenario came from.
    """
    if guard is not None and guard not in GUARDING:
        mode_named(guard)
        raise InputError(f"guard: {guard} has no assumptions; choose from {', '.join(GUARDING)}")
    if isinstance(source, Scenario):
        return _of_scenario(source, guard, name or "the scenario")
    if isinstance(source, Certificate):
        return _of_certificate(source, guard, "the certificate", source.to_json())
    if source is not None:
        path = Path(source)
        if is_certificate(path):
            return _of_certificate(load_certificate(path), guard, path.name, read_text(path))
        return _of_scenario(load_scenario(path), guard, path.name)
    held = {each.to_json(): each for each in map(recorded_certificate, recordings) if each}
    if len(held) > 1:
        raise InputError(f"--scenario: needed, since the recordings hold {len(held)} certificates")
    for certificate in held.values():
        if not (guard and mode_named(guard).misfit(certificate)):
            found = _of_certificate(certificate, guard, "the recording's certificate", "")
            return replace(found, digests=frozenset())
    return _of_scenario(recorded_scenario(recordings[0]), guard, "the recording's scenario")


def is_certificate(path: Path) -> bool:
    """Tell a certificate's file from a scenario's. The scenario's loader says what is neither."""
    try:
        document = parse_document(read_text(path))
    except InputError:
        return False
    return isinstance(document, dict) and document.get("format") == FORMAT


def _of_certificate(certificate: Certificate, guard: str | None, origin: str, text: str) -> Claim:
    mode = mode_named(guard) if guard else certified_mode(certificate)
    if misfit := mode.misfit(certificate):
        raise InputError(f"--guard {guard}: {origin} does not fit: {misfit}")
    problem = certificate.problem
    bounds = problem.limits if mode == GOVERNOR else certificate.bounds
    faults = list(verify(certificate).reasons)
    digests = frozenset([digest(text)])
    return Claim(mode, origin, problem, certificate.shield, bounds, faults, digests)


def _of_scenario(scenario: Scenario, guard: str | None, origin: str) -> Claim:
    problem = scenario.problem
    mode = mode_for(scenario, guard, implied_mode(scenario))
    if mode.guards_whole_demand:
        followers = terms_of(scenario)
        faults = faults_of(followers, leader_braking(problem))
        return Claim(mode, origin, problem, followers, faults=faults)
    from ...planning.planner import plan  # the solver takes a while to load

    try:
        bounds = plan(scenario, mode.name).bounds
    except NoSafeBoundsError as error:  # a crash must be reported all the same
        return Claim(mode, origin, problem, faults=[str(error)])
    return Claim(mode, origin, problem, bounds=problem.limits if mode == GOVERNOR else bounds)


def _shortened(digests: Collection[str]) -> str:
    return ", ".join(printable(each[:16]) for each in sorted(digests)[:4])
