import shutil
import subprocess
import sys

import pytest

from platoon_guard.model.scenario import load_scenario
from support.places import CARS, CONFIG, ROOT


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_shipped_scenario_is_listed_and_written_as_it_is(cli, tmp_path):
    listed = {row["name"]: row["description"] for row in cli("init", "--json").json["examples"]}
    assert set(listed) == {file.stem for file in CONFIG.glob("*.yaml")}
    assert listed["lab_robots"] == "Four small robots on a lab floor."
    printed = cli("init").out
    for name, description in listed.items():
        assert description and description in printed
        assert cli("init", name, "--json").json == {"file": f"{name}.yaml"}
        written = tmp_path / f"{name}.yaml"
        assert written.read_bytes() == (CONFIG / written.name).read_bytes()
        load_scenario(written)


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "mine.yaml").write_text("mine")
    (tmp_path / "link.yaml").symlink_to("absent.yaml")
    for target in ("mine.yaml", "link.yaml", "."):
        refusal = cli("init", "lab_robots", "-o", target)
        assert refusal.status == 2 and "exists already" in refusal.err
    assert (tmp_path / "mine.yaml").read_text() == "mine"
    assert sorted(file.name for file in tmp_path.iterdir()) == ["link.yaml", "mine.yaml"]


def test_a_wrong_or_missing_name_is_refused(cli):
    assert "did you mean lab_robots?" in cli("init", "lab_robot").err
    assert "name the example" in cli("init", "-o", "mine.yaml").err


def test_an_installed_package_finds_the_examples_of_its_own_prefix(tmp_path):
    packages = tmp_path / "prefix/lib/python3/site-packages"
    shutil.copytree(ROOT / "platoon_guard", packages / "platoon_guard")
    shared = tmp_path / "prefix/share/platoon_guard/config"
    shared.mkdir(parents=True)
    shutil.copy(CARS, shared / "installed.yaml")
    target = tmp_path / "new/cars.yaml"
    command = [sys.executable, "-m", "platoon_guard", "init", "installed", "-o", target]
    subprocess.run(command, cwd=packages, check=True)
    assert target.read_bytes() == CARS.read_bytes()
