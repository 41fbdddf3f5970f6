import doctest
import re
import shlex

import pytest

import platoon_guard
from platoon_guard.cli.arguments import parser
from platoon_guard.model.run_keys import ATTACK_KINDS
from support import reference
from support.places import CONFIG, HIGHWAY, PAPER, ROOT

DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]


def read(name):
    return (DOCS / name).read_text("utf-8")


@pytest.mark.parametrize("page", reference.PAGES, ids=lambda page: page.name)
def test_the_reference_tables_are_in_step_with_the_code(page):
    assert "| Name |" in page.read_text("utf-8")
    assert page.read_text("utf-8") == reference.refreshed(page), "run: make reference"


def test_every_command_flag_attack_and_public_name_is_documented():
    commands = parser()._subparsers._group_actions[0].choices
    flags = {flag for sub in commands.values() for flag in sub._option_string_actions} - {
        "-h",
        "--help",
    }
    text = read("commands.md") + read("replay.md")
    assert [word for word in (*commands, *flags) if not re.search(rf"[` \[]{word}\b", text)] == []
    assert [kind for kind in ATTACK_KINDS if f"`{kind}`" not in read("attacks.md")] == []
    assert [name for name in platoon_guard.__all__ if f"`{name}" not in read("api.md")] == []
    assert all(getattr(platoon_guard, name).__doc__ for name in platoon_guard.__all__)


def test_the_tutorial_prints_what_it_says(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config").symlink_to(CONFIG)
    steps = re.findall(r"```console\n\$ platoon-guard (.*)\n([^`]*)```", read("tutorial.md"))
    assert len(steps) >= 9
    for command, shown in steps:
        printed = cli(*shlex.split(command)).out.splitlines()
        assert [line for line in shown.splitlines() if line not in (*printed, "...")] == []
    pages = {path.name for path in (tmp_path / "out").glob("*.html")}
    assert pages == {"incident.html", "fit.html", "audit.html"}


@pytest.mark.parametrize(("page", "least"), [("api.md", 6), ("shield.md", 4)])
def test_the_python_examples_run(monkeypatch, page, least):
    monkeypatch.chdir(ROOT)
    examples = doctest.DocTestParser().get_doctest(read(page).replace("```", ""), {}, page, None, 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted >= least and not result.failed


def test_the_readmes_table_is_what_the_campaign_measures(cli):
    found, readme = (
        cli("campaign", PAPER, "--guard", "governor", "--json").json,
        README.read_text("utf-8"),
    )
    for name in ("off", "lmi", "exact", "governor"):
        guard, gap = (
            found["guards"][name],
            min(row[name]["min_gap"] for row in found["runs"].values()),
        )
        assert (
            f"| {guard['authority']:.0%} | {guard['settling_time']:.1f} s | {gap:.2f} m" in readme
        )


@pytest.mark.parametrize(("row", "attack"), [("Honest", "none"), ("All hijacked", "worst_case")])
def test_the_readmes_table_of_eight_cars_is_what_a_run_measures(row, attack):
    scenario = platoon_guard.load_scenario(HIGHWAY).with_attack(attack)
    unguarded = platoon_guard.simulate(scenario, "off").summary
    guarded = platoon_guard.simulate(scenario, "shield").summary
    first = f"{unguarded['min_gap']:.4f} m"
    if unguarded["crashed"]:
        first = f"A crash after {unguarded['time_to_collision']:g} s"
    line = f"| {row} | {first} | {guarded['min_gap']:.4f} m | {guarded['share_clamped']:.0%} |"
    assert line in README.read_text("utf-8")


def test_the_clamps_emergency_stop_is_what_a_replay_measures(cli, tmp_path, monkeypatch):
    pytest.importorskip("libsumo")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config").symlink_to(CONFIG)
    page = read("guarantee.md").replace("\\\n", "")
    table, name, command = re.search(r"printf '(.*)' > (.*)\nplatoon-guard (.*)", page).groups()
    (tmp_path / name).write_text(table.replace("\\n", "\n"))
    found = cli(*shlex.split(command), "--json").json
    for text in (page, README.read_text("utf-8")):
        assert f"{found['unguarded']['min_gap']:.2f} m with no guard" in text
        assert f"{found['guarded']['min_gap']:.2f} m with the clamp" in text


def test_the_readme_lists_every_page_and_the_scenarios_page_every_example():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", README.read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in DOCS.glob("*.md"))
    examples = re.findall(r"^\| `(\w+\.yaml)`", read("scenario.md"), re.MULTILINE)
    assert sorted(examples) == sorted(path.name for path in CONFIG.glob("*.yaml"))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    """A heading's anchor is in lower case, with no punctuation, and hyphens for spaces."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_to_a_file_and_a_heading(page):
    assert broken_links(page) == []


def test_a_link_to_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "# A run's `time_gap`\n```sh\n# comment\n```\n"
        "[1](#a-runs-time_gap) [2](a.md#a-runs-time_gap) [3](b.md) [4](a.md#gone) [5](#comment)\n"
    )
    assert broken_links(page) == ["b.md", "a.md#gone", "#comment"]
