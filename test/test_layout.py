import ast
import re
import subprocess
import sys

from places import PAPER, ROOT

import platoon_guard

LAYERS = ["model", "safety", "planning", "simulation", "recording", "report", "nodes", "cli"]
ONLY_IN = {"cvxpy": "planning", "rclpy": "nodes", "matplotlib": "report", "rosbags": "recording"}


def imports():
    for path in (ROOT / "platoon_guard").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.parent.name, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and node.level != 1:
                yield path.parent.name, node.module.split(".")[0]


def test_imports_point_one_way():
    found = set(imports())
    assert {(a, b) for a, b in found if b in LAYERS and LAYERS.index(b) > LAYERS.index(a)} == set()
    assert {(a, b) for a, b in found if ONLY_IN.get(b, a) != a} == set()


def test_the_version_is_the_same_everywhere():
    for name, pattern in (("setup.py", r'version="(.*)"'), ("package.xml", r"<version>(.*)<")):
        assert re.search(pattern, (ROOT / name).read_text())[1] == platoon_guard.__version__


def without(modules, *args):
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({modules})); import platoon_guard.__main__"
    )
    return subprocess.run(
        [sys.executable, "-c", script, *args], cwd=ROOT, capture_output=True, text=True
    )


def test_without_rclpy_offline_commands_work_and_run_says_what_to_install():
    assert without(["rclpy"], "simulate", PAPER).returncode == 0
    refusal = without(["rclpy"], "run")
    assert refusal.returncode == 2
    assert "pip install '.[ros]'" in refusal.stderr


def test_verify_needs_no_solver():
    result = without(
        ["cvxpy", "daqp", "matplotlib"], "verify", ROOT / "test/stored/cars.certificate.v1.json"
    )
    assert (result.returncode, result.stderr) == (0, "")
