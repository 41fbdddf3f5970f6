import ast
import re
import subprocess
import sys
from functools import cache
from importlib.util import resolve_name
from xml.etree import ElementTree

import platoon_guard
from support.places import PAPER, ROOT

LAYERS = [
    "errors",
    "progress",
    "model",
    "safety",
    "planning",
    "control",
    "wiring",
    "simulation",
    "recording",
    "analysis",
    "report",
    "nodes",
    "cli",
]
ONLY_IN = {"cvxpy": "planning", "rclpy": "nodes", "matplotlib": "report", "rosbags": "recording"}


PACKAGE = ROOT / "platoon_guard"


def imported_names(source, package):
    """The absolute, dotted name of all that a module of ``package`` imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imports():
    """Pairs of a layer, and a layer or an outside package that it imports."""
    for path in PACKAGE.glob("*/**/*.py"):
        package = path.relative_to(ROOT).parent.parts
        for name in imported_names(path.read_text("utf-8"), ".".join(package)):
            yield package[1], name.removeprefix("platoon_guard.").split(".")[0]


def test_relative_imports_are_resolved_at_any_depth():
    source = "from . import a\nfrom ..report import b\nfrom ... import cli"
    assert list(imported_names(source, "platoon_guard.safety.modes")) == [
        "platoon_guard.safety.modes.a",
        "platoon_guard.safety.report.b",
        "platoon_guard.cli",
    ]


def test_imports_point_one_way():
    found = set(imports())
    assert {a for a, _ in found} <= set(LAYERS)
    assert {(a, b) for a, b in found if b in LAYERS and LAYERS.index(b) > LAYERS.index(a)} == set()
    assert {(a, b) for a, b in found if ONLY_IN.get(b, a) != a} == set()


def private_uses(path):
    """Private modules of rclpy, and private attributes that the node's own code does not define."""
    source = path.read_text("utf-8")
    for name in imported_names(source, ".".join(path.relative_to(ROOT).parent.parts)):
        if re.match(r"rclpy.*\.(impl|_)", name):
            yield name
    for node in ast.walk(ast.parse(source)):
        is_private = isinstance(node, ast.Attribute) and re.match(r"_[^_]|impl$", node.attr)
        if is_private and node.attr not in own_names(path.parent):
            yield node.attr


@cache
def own_names(folder):
    """The functions, variables and attributes of ``self`` that a folder's files define."""
    names = set()
    for path in folder.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.FunctionDef):
                names.add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                names.add(ast.unparse(node).removeprefix("self."))
    return names


def test_private_rclpy_api_is_used_in_one_module():
    users = {path.name for path in PACKAGE.glob("nodes/**/*.py") if any(private_uses(path))}
    assert users == {"private_rclpy.py"}


def test_the_audit_list_names_every_file_of_the_safety_package():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    section = page.split("## What you must trust")[1].split("\n## ")[0]
    files = {path.name for path in PACKAGE.glob("safety/**/*.py")} - {"__init__.py"}
    assert files - set(re.findall(r"\w+\.py", section)) == set()


# Each imported module's name for pip, where that differs, and its key for rosdep.
PIP_NAMES = {"backports": "backports.zstd", "python_calamine": "python-calamine", "yaml": "pyyaml"}
ROSDEP_KEYS = {"pyyaml": "python3-yaml"}
ROS = re.compile(r"ament_index_python|launch|launch_ros|rclpy|\w+_(msgs|interfaces)")
LOADED_BY_NAME = {"clarabel", "scs"}
NEWER_STANDARD_LIBRARY = {"compression"}


def imported_packages():
    found = set()
    for path in (*ROOT.glob("platoon_guard/**/*.py"), *ROOT.glob("launch/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                found.add(node.module.split(".")[0])
    found -= {"platoon_guard", *sys.stdlib_module_names, *NEWER_STANDARD_LIBRARY}
    return {PIP_NAMES.get(name, name) for name in found}


def requirements(keyword):
    """The names in one argument of setup(), as far as they are spelt out there."""
    nodes = ast.walk(ast.parse((ROOT / "setup.py").read_text()))
    (argument,) = [node for node in nodes if isinstance(node, ast.keyword) and node.arg == keyword]
    texts = [node.value for node in ast.walk(argument) if isinstance(node, ast.Constant)]
    return {re.match(r"[\w.-]*", text)[0].lower() for text in texts}


def test_setup_py_requires_all_that_is_imported():
    needed = {name for name in imported_packages() if not ROS.fullmatch(name)} | LOADED_BY_NAME
    assert needed - requirements("install_requires") - requirements("extras_require") == set()


def test_package_xml_names_every_dependency_and_gives_rosdep_no_pip_key():
    text = (ROOT / "package.xml").read_text()
    keys = {element.text for element in ElementTree.fromstring(text).iter("exec_depend")}
    from_pip = set(re.search(r"pip: (.*)", text)[1].split())
    required = requirements("install_requires")
    assert from_pip <= required
    needed = {ROSDEP_KEYS.get(name, f"python3-{name}") for name in required - from_pip}
    assert {key for key in keys if key.startswith("python3-")} == needed
    assert {name for name in imported_packages() if ROS.fullmatch(name)} <= keys
    assert [key for key in keys if key.endswith("-pip")] == []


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
