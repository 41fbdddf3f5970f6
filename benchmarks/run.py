"""Measure the speed and memory targets. Each is a ratio of two things timed in this one run."""

import os
import platform
import sys
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

ALL = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
# These take many minutes, or need public data, so they run only by name.
BY_NAME = ("analysis", "floor", "leaders", "shield_leaders", "shield_soak", "soak", "tables")
USUAL = [name for name in ALL if name not in BY_NAME]


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(ALL)}; default: the quick ones")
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
