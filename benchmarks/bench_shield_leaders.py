"""What the shield costs honest cars behind real leaders, at a roomy and at a short headway."""

from bench_leaders import LEADERS
from measuring import CONFIG

import platoon_guard as pg
from platoon_guard.recording.options import Selection
from platoon_guard.recording.replay import playback_from
from platoon_guard.recording.sources import read_recording

SMOOTH = {"epa": 0.0, "openacc": 1.0}  # s: measured speeds are noisy, and drive cycles are not


def measure(args):
    roomy = pg.load_scenario(CONFIG / "highway_shield.yaml")
    close = roomy.updated({"model.headway": 0.4})
    eased = close.updated({"shield.buffer": 2.0})
    for file, column in LEADERS:
        recording = read_recording(args.data / file, Selection(leader=column), roomy.problem.inputs)
        playback = playback_from(recording, roomy, smooth=SMOOTH[file.partition("/")[0]])
        altered = pg.simulate(roomy, "shield", drive=playback).summary["share_clamped"]
        yield f"{file}: at 0.7 s, {altered:.3%} altered (0.1%)", altered < 0.001
        unguarded = pg.simulate(close, "off", drive=playback)
        for name, scenario in (("no buffer", close), ("a buffer", eased)):
            run = pg.simulate(scenario, "shield", drive=playback)
            jerk = run.summary["jerk_rms"] / unguarded.summary["jerk_rms"]
            wider = run.gaps.mean() - unguarded.gaps.mean()
            line = f"  at 0.4 s with {name}: {jerk:.2f} times the jerk, {wider:.1f} m more gap"
            yield (f"{line} (1.5 times)", jerk <= 1.5) if scenario is eased else (line, None)
