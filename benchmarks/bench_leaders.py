"""What each guard costs an honest time-gap platoon behind real leaders."""

import numpy as np
from measuring import CONFIG

from platoon_guard import load_scenario, simulate
from platoon_guard.recording.options import Selection
from platoon_guard.recording.replay import playback_from
from platoon_guard.recording.sources import read_recording
from platoon_guard.simulation.results.coverage import outside_leader_limits

LEADERS = (
    ("epa/hwfet.csv", "cycMps"),
    ("openacc/casale_part3.csv", "Speed1"),
    ("openacc/zalazone_dynamic_part26.csv", "Speed1"),
    ("epa/us06.csv", "cycMps"),
)


def measure(args):
    scenario = load_scenario(CONFIG / "time_gap_cars.yaml")
    for file, column in LEADERS:
        recording = read_recording(
            args.data / file, Selection(leader=column), scenario.problem.inputs
        )
        playback = playback_from(recording, scenario)
        for guard in ("off", "clamp", "governor"):
            run = simulate(scenario, guard, drive=playback)
            inside = ~outside_leader_limits(run.problem, run.trace)
            error = run.summary["spacing_error"]
            if guard == "off":
                yield (
                    f"{file}: {run.times[-1]:.0f} s, {inside.mean():.2%} within its limits",
                    None,
                )
            altered = np.mean(abs(run.trace.applied - run.trace.requested)[inside] > 1e-9)
            line = f"  {guard}: {altered:.2%} altered there; error {error['rms']:.3f} m rms"
            yield (
                f"{line}, {error['peak']:.2f} m peak; least gap {run.min_gap:.2f} m",
                altered < 0.01 if guard == "governor" else None,
            )
