"""Measure the speed and memory targets. Each is a ratio of two things timed in this one run."""

import os
import platform
import sys
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

USUAL = (
    "planning",
    "governor",
    "replay",
    "latency",
    "shield_step",
    "shield_platoon",
    "shield_latency",
)
ALL = (*USUAL, "soak", "shield_soak", "analysis", "tables", "leaders", "shield_leaders")


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(ALL)}; default: up to {USUAL[-1]}")
    parser.add_argument("--data", type=Path, help="for leaders: a folder with epa/ and openacc/")
    args = parser.parse_args()
    if unknown := set(args.names) - set(ALL):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    if any(name.endswith("leaders") for name in args.names) and args.data is None:
        parser.error("leaders and shield_leaders need --data")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = 0
    for name in args.names or USUAL:
        print(f"\n{name}", flush=True)
        for line, met in import_module(f"bench_{name}").measure(args):
            print(f"  {'' if met is None else 'met' if met else 'MISSED':7}{line}", flush=True)
            missed += met is not None and not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
