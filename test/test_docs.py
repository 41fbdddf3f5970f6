"""Keeps the manual true: its links, its names, and the results that it shows."""

import doctest
import re
import shlex
import sys

import pytest
import yaml

import platoon_guard
from platoon_guard.cli.arguments import parser
from platoon_guard.model.keys import FILE_KEYS
from platoon_guard.model.run_keys import ATTACK_KINDS, PLANTS
from platoon_guard.nodes import declarations
from platoon_guard.nodes.launch.arguments import REPLAY, RIG, SIMULATION, key_name
from support import reference
from support.places import CONFIG, HIGHWAY, PAPER, ROOT

DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
COMMANDS = parser()._subparsers._group_actions[0].choices
FLAGS = {flag for sub in COMMANDS.values() for flag in sub._option_string_actions}
LAUNCH_FILES = {"simulation": SIMULATION, "replay": REPLAY, "rig": RIG}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    """Return a page, with each command on one line."""
    return re.sub(r"\\\n\s*", "", (DOCS / page).read_text("utf-8"))


def test_the_reference_is_in_step_with_the_code():
    assert reference.PAGE.read_text("utf-8") == reference.refreshed(), "run: make reference"


def test_every_command_flag_key_parameter_and_public_name_is_in_the_reference():
    parameters = [key.name for node in declarations.PARAMETERS.values() for key in node]
    names = {
        *COMMANDS,
        *(FLAGS - {"-h", "--help"}),
        *FILE_KEYS,
        *(name.removeprefix("bag_") for name in parameters),
        *(name for arguments in LAUNCH_FILES.values() for name in arguments),
        *platoon_guard.__all__,
    }
    quoted = " ".join(re.findall(r"`([^`\n]+)`", read("reference.md")))
    assert names - set(re.findall(r"[\w.-]+", quoted)) == set()


def test_every_attack_plant_example_and_page_is_described():
    examples = [path.stem for path in CONFIG.glob("*.yaml")]
    first_cells = "".join(re.findall(r"^\| (.*?) \|", read("simulation.md"), re.MULTILINE))
    assert [
        name for name in (*ATTACK_KINDS, *PLANTS, *examples) if f"`{name}`" not in first_cells
    ] == []
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", read(README), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])


@each_page
def test_each_command_flag_key_and_launch_argument_that_a_page_shows_exists(page):
    text = read(page)
    for line in re.findall(r"^(?:\$ )?platoon-guard (.*)", text, re.MULTILINE):
        parser().parse_args(shlex.split(line, comments=True))
    for file, line in re.findall(r"(\w+)\.launch\.py ([^`\n]*)", text):
        assert set(re.findall(r"([\w.]+):=", line)) <= set(LAUNCH_FILES[file])
    arguments = {key_name(name) for name in re.findall(r"([\w.]+):=", text)}
    assert arguments - {*SIMULATION, *REPLAY, *RIG} == set()
    others = {"--fcd-output", "--data"}  # SUMO's, and the benchmarks'
    assert set(re.findall(r"`(--[\w-]+)", text)) - FLAGS - others == set()
    sections = "|".join({name.partition(".")[0] for name in FILE_KEYS if "." in name})
    keys = set(re.findall(rf"[` ]((?:{sections})\.\w+)(?=[`:= ])", text))
    assert {key for key in keys if not key.endswith((".py", ".html"))} - set(FILE_KEYS) == set()


def test_the_settings_for_a_turtlebot_can_be_planned():
    (settings,) = re.findall(r"```yaml\n(guard:.*?)```", read("field.md"), re.DOTALL)
    certificate = platoon_guard.plan(platoon_guard.scenario_from(yaml.safe_load(settings)))
    assert certificate.shield[0].field is not None and platoon_guard.verify(certificate).safe


@pytest.mark.parametrize("example", ["robots_oval", "racers_oval"])
def test_the_fields_gaps_and_top_speeds_are_what_plan_prints(cli, example):
    found = cli("plan", CONFIG / f"{example}.yaml").out
    speed = platoon_guard.load_scenario(CONFIG / f"{example}.yaml")["model.speed"]
    speeds, gaps = found.partition("Needed gap")[2].splitlines()[1:3]
    speeds = [float(word) for word in re.findall(r"([\d.]+) m/s", speeds)]
    gap = float(gaps.split()[speeds.index(speed) - len(speeds)])
    straight, bend = found.partition("Top speed")[2].splitlines()[2].split()[-2:]
    row = f"| `{example}` | {gap:.2f} m at {speed} m/s | {straight} m/s | {bend} m/s |"
    assert row in read("field.md")


def test_the_source_points_only_to_pages_that_exist():
    files = [ROOT / "package.xml", *ROOT.glob("platoon_guard/**/*.py"), *CONFIG.glob("*.yaml")]
    named = {
        name for file in files for name in re.findall(r"docs/\w+\.md", file.read_text("utf-8"))
    }
    assert named and [name for name in named if not (ROOT / name).exists()] == []


TUTORIALS = [part for part in read("getting_started.md").split("\n## ") if "```console" in part]


@pytest.mark.parametrize("part", TUTORIALS, ids=lambda part: part[:6])
@pytest.mark.long
def test_the_tutorial_prints_what_it_says(cli, tmp_path, monkeypatch, part):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "my_cacc", raising=False)
    for name, code in re.findall(r"`(\w+\.py)`:\s+```python\n(.*?)```", part, re.DOTALL):
        (tmp_path / name).write_text(code, "utf-8")
    steps = re.findall(r"^\$ platoon-guard (.*)\n((?:[^$`\n].*\n)*)", part, re.MULTILINE)
    assert len(steps) == part.count("\n$ ") > 0
    for command, shown in steps:
        result = cli(*shlex.split(command))
        assert result.status in (0, 1), result
        printed = (*result.out.splitlines(), "...")
        assert [line for line in shown.splitlines() if line not in printed] == [], result.out
    sys.modules.pop("my_cacc", None)
    assert {path.name for path in tmp_path.glob("*.html")} == set(re.findall(r"\w+\.html", part))


@pytest.mark.parametrize("page", ["reference.md", "shield.md"])
def test_the_python_examples_run(monkeypatch, page):
    monkeypatch.chdir(ROOT)
    examples = doctest.DocTestParser().get_doctest(read(page).replace("```", ""), {}, page, None, 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted and not result.failed


def test_the_readmes_table_is_what_the_campaign_measures(cli):
    found = cli("campaign", PAPER, "--guard", "governor", "--json").json
    for name in ("off", "lmi", "exact", "governor"):
        guard = found["guards"][name]
        gap = min(row[name]["min_gap"] for row in found["runs"].values())
        worst = f"{gap:.2f} m" if gap > 0 else "A crash"
        row = f"| {guard['authority']:.0%} | {guard['settling_time']:.1f} s | {worst} |"
        assert row in read(README)


def outcome(summary):
    if summary["crashed"]:
        return f"A crash at {summary['crash_time']:.3g} s"
    return f"{summary['min_gap']:.4f} m"


ONE_RADAR = {"shield.range_sensors": 1, "shield.liars": 0, "simulation.sensors": None}


@pytest.mark.parametrize(
    ("row", "file", "changes"),
    [
        ("Honest", HIGHWAY, {"attack.kind": "none"}),
        ("All hijacked", HIGHWAY, {"attack.kind": "worst_case"}),
        ("Hijacked, and the one radar lies", CONFIG / "spoofed_radar.yaml", ONE_RADAR),
        ("Hijacked, and one radar of three lies", CONFIG / "spoofed_radar.yaml", {}),
    ],
)
@pytest.mark.long
def test_the_readmes_table_of_eight_cars_is_what_a_run_measures(row, file, changes):
    scenario = platoon_guard.load_scenario(file).updated(changes)
    unguarded, guarded = (platoon_guard.simulate(scenario, g).summary for g in ("off", "shield"))
    line = f"| {row} | {outcome(unguarded)} | {outcome(guarded)} | {guarded['share_clamped']:.0%} |"
    assert line in read(README)


def test_the_shields_needed_gaps_are_what_plan_prints(cli):
    cars, robots = (
        cli("plan", CONFIG / f"{name}_shield.yaml").out.partition("on a rig")[2].splitlines()[2]
        for name in ("highway", "robots")
    )
    rows = ("Range and relative speed", "Range alone", "A sector of a laser scan")
    for row, car, robot in zip(rows, cars.split()[-3:], robots.split()[-3:], strict=True):
        assert f"| {row} | {float(car):.1f} m | {float(robot):.2f} m |" in read("shield.md")


def test_the_clamps_emergency_stop_is_what_a_replay_measures(cli, tmp_path, monkeypatch):
    pytest.importorskip("libsumo")
    monkeypatch.chdir(tmp_path)
    page = read("guarantee.md")
    steps = r"platoon-guard (.*)\nprintf '(.*)' > (.*)\nplatoon-guard (.*)"
    init, table, name, command = re.search(steps, page).groups()
    cli(*init.split())
    (tmp_path / name).write_text(table.replace("\\n", "\n"))
    found = cli(*shlex.split(command), "--json").json
    page = " ".join(page.split())
    assert f"{found['unguarded']['min_gap']:.2f} m with no guard" in page
    assert f"{found['guarded']['min_gap']:.2f} m with the clamp" in page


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


@each_page
def test_each_link_leads_to_a_file_and_a_heading(page):
    assert broken_links(page) == []


def test_a_link_to_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "# A run's `time_gap`\n```sh\n# comment\n```\n"
        "[1](#a-runs-time_gap) [2](a.md#a-runs-time_gap) [3](b.md) [4](a.md#gone) [5](#comment)\n"
    )
    assert broken_links(page) == ["b.md", "a.md#gone", "#comment"]
