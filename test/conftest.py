import json
import os
from dataclasses import dataclass
from importlib.util import find_spec

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from platoon_guard.cli.main import main
from platoon_guard.cli.processes import local_environment
from support.places import DATA

os.environ.update(local_environment(0))
del os.environ["ROS_DOMAIN_ID"]  # every test and every `run` then reserves a domain of its own

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")

if find_spec("rclpy") is None:
    collect_ignore = ["nodes"]


def pytest_report_header():
    return None if find_spec("rclpy") else "test/nodes is left out: rclpy is not installed"


# Tracing doubles a test's time. These are the tests that must reach every branch of safety/.
TRACED = ("test/safety/", "test/planning/test_rollout.py", "test/planning/test_protocol_machine.py")
UNTRACED = ("test_whatever_the_assumptions_allow_is_safe_and_raises_no_alarm",)


def pytest_collection_modifyitems(items):
    for item in items:
        if not item.nodeid.startswith(TRACED) or getattr(item, "originalname", "") in UNTRACED:
            item.add_marker(pytest.mark.no_cover)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, (self.status, self.err)
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    def run(*args):
        try:
            status = main([str(arg) for arg in args])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip(f"the public recordings are not at {DATA}")
    return DATA


@pytest.fixture
def net(tmp_path):
    from support.network import Network

    with Network(tmp_path) as network:
        yield network
