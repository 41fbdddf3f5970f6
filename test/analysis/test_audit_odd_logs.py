"""Whatever a log holds, the audit ends in a sheet and in valid JSON, and hides no crash."""

import json
from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from platoon_guard.analysis.auditing.shield_audit import audit_shield
from platoon_guard.analysis.signals import VehicleLog, signal
from platoon_guard.report.audits import audit_sheet
from platoon_guard.safety.shield.field_terms import FieldTerms
from platoon_guard.safety.shield.terms import SensorTerms, ShieldTerms

CAR = ShieldTerms(8.0, 3.0, 8.2, 0.3, 0.1, 0.05, 0.5, 0.2, 0.2, 0.05, 0.1, max_speed=30.0)
EXACT = ShieldTerms(1.0, 1.0, 2.0, 0.0, 0.0, 0.1, 0.0, max_brake=2.0, speed_commands=True)
MIXED = (SensorTerms(0.2, 0.1), SensorTerms(0.05, 0, False, scan=True), SensorTerms(reach=4.0))
FIELD = FieldTerms(((0.0, 0.0),), (0.0, 0.0, 0.0), 0.4, radius=0.2, wheelbase=0.3)
TERMS = [CAR, EXACT, replace(CAR, sensors=MIXED, liars=1), replace(EXACT, field=FIELD)]

VALUES = st.sampled_from([0.0, 0.0, 1.0, 20.0, -1.0, -8.0, 1e8, np.inf, -np.inf, np.nan])
STEPS = st.sampled_from([0.0, 1e-4, 0.05, 0.05, 0.05, 3.0, 1e5])
SIGNALS = st.lists(st.tuples(STEPS, VALUES), max_size=6).map(
    lambda rows: signal(np.cumsum([step for step, _ in rows]), [value for _, value in rows])
)
RANGES = st.builds(VehicleLog, gap=SIGNALS, relative_speed=SIGNALS)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sampled_from(TERMS), RANGES, RANGES, RANGES, st.tuples(*[SIGNALS] * 5))
def test_any_signals(terms, first, second, third, others):
    command, speed, steering, yaw_rate, ahead = others
    kind = "speed_command" if terms.speed_commands else "demand"
    follower = replace(first, speed=speed, steering=steering, yaw_rate=yaw_rate, **{kind: command})
    follower = replace(follower, further={2: second, 3: third} if terms.sensors else {})
    leader = VehicleLog(speed=ahead, command=signal([0.0], [0.0]))
    audit = audit_shield([follower, leader], [terms], 8.0)
    audit = replace(audit, read={"signals": [], "time": "", "notes": [], "clocks": []})
    json.dumps(audit.to_dict(), allow_nan=False)
    sheet = audit_sheet(audit)
    assert "nan" not in " ".join([sheet.verdict, *sheet.notes])
    if not terms.sensors and ((first.gap.values <= 0).any() or len(first.gap.too_low)):
        assert not sheet.safe and sheet.verdict.startswith("CRASH")
