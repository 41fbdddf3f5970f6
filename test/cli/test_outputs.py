import resource
import subprocess
import sys

import pytest

from support.places import HIGHWAY, PAPER, ROOT


def without_room(*args, stdout=subprocess.PIPE):
    """Run a command whose files fail after 100 bytes, as on a full disk."""
    return subprocess.run(
        [sys.executable, "-B", "-m", "platoon_guard", *args],
        cwd=ROOT,
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
    )


@pytest.mark.parametrize("command", [("plan", HIGHWAY), ("init", "paper_platoon")])
def test_a_full_disk_names_the_file_and_leaves_none(tmp_path, command):
    found = without_room(*command, "-o", tmp_path / "out")
    assert found.returncode == 2
    assert f"{tmp_path / 'out'}: cannot write" in found.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_full_disk_behind_a_redirection_is_named_too(tmp_path):
    with open(tmp_path / "out", "w") as file:
        found = without_room("plan", PAPER, "--json", stdout=file)
    assert found.returncode == 2
    assert found.stderr == "platoon-guard: error: standard output: cannot write: File too large\n"
