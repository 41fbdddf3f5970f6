from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "config"
PAPER = CONFIG / "paper_platoon.yaml"
EXAMPLE = CONFIG / "paper_2x2.yaml"
CARS = CONFIG / "time_gap_cars.yaml"
ROBOTS = CONFIG / "lab_robots.yaml"
HIGHWAY = CONFIG / "highway_shield.yaml"
MIXED = CONFIG / "mixed_shield.yaml"
SHIELDED_ROBOTS = CONFIG / "robots_shield.yaml"
STORED = ROOT / "test" / "stored"
DATA = ROOT.parent / "shared" / "data"
