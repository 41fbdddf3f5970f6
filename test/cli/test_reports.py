import json
import re
from contextlib import contextmanager
from html.parser import HTMLParser

import numpy as np
import pytest

from platoon_guard import load_scenario, plan
from platoon_guard.report import curves, reachable
from platoon_guard.report.reachable import outline, plane_of, sampled_runs
from support.bagging import write_bag
from support.places import CARS, EXAMPLE, PAPER
from support.problems import platoon

HOSTILE = "<script>alert(1)</script>$\\frac$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(re.sub(r"<head>.*</head>", "", path.read_text("utf-8"), flags=re.DOTALL))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("args", "verdict"),
    [
        (["plan", CARS], "SAFE"),
        (["simulate", PAPER, "--guard", "off"], "CRASH with no guard"),
        (["campaign", PAPER], "SAFE"),
    ],
    ids=["plan", "simulate", "campaign"],
)
def test_a_report_is_one_offline_page_with_its_verdict_first(cli, tmp_path, args, verdict):
    cli(*args, "--report", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert page.text.strip().startswith(verdict)
    assert "no actuator saturates" in page.text
    different = "different starts: 6.80 m/s (no guard), 0.15 m/s (clamp)"
    assert different in page.text if CARS in args else "different starts" not in page.text
    assert len(page.sources) >= 2 and all(s.startswith("data:image/png") for s in page.sources)


def test_topic_file_and_half_space_names_stay_text(cli, tmp_path):
    bag = write_bag(tmp_path / "<b>bag", [(k, f"/{HOSTILE}", 1.0) for k in range(5)])
    spaces = f"danger.half_spaces={json.dumps([{'name': HOSTILE, 'c': [1, 0], 'b': 3}])}"
    flags = ["--scenario", EXAMPLE, "--set", spaces, "--topic", HOSTILE]
    assert cli("replay", bag, *flags, "--report", tmp_path / "r.html").status == 0
    page = Page(tmp_path / "r.html")
    assert f"/{HOSTILE}" in page.text and "<b>bag" in page.text
    assert not {"script", "b"} & set(page.tags)


def test_the_outline_touches_the_margin_and_holds_every_sample():
    certificate = plan(platoon())
    problem, plane = certificate.problem, plane_of(certificate.problem)
    corners = outline(problem, certificate.bounds, plane)
    assert corners.min(axis=0) == pytest.approx([-0.99, -0.99], abs=1e-5)
    points = (
        np.vstack(list(sampled_runs(problem, certificate.bounds, 50, 200, True))) @ plane.rows.T
    )
    for corner, side in zip(corners, np.diff(corners, axis=0), strict=False):
        assert ((points - corner) @ [-side[1], side[0]]).min() > -1e-9


def canvases_of(module, monkeypatch):
    """Return a list that gains each canvas that ``module`` draws."""
    canvases, drawing = [], module.drawing

    @contextmanager
    def kept(*args, **sharing):
        with drawing(*args, **sharing) as canvas:
            canvases.append(canvas)
            yield canvas

    monkeypatch.setattr(module, "drawing", kept)
    return canvases


def test_the_reachable_sets_share_one_scale(monkeypatch):
    canvases = canvases_of(reachable, monkeypatch)
    scenario = load_scenario(PAPER)
    reachable.plot_reachable(scenario, plan(scenario))
    physical, guarded = canvases[0].axes[0]
    assert physical.axis() == guarded.axis()
    assert guarded.get_xlim()[0] < -4.435  # the worst case under the physical limits


@pytest.mark.long
def test_one_command_redraws_the_papers_four_figures(cli, tmp_path):
    assert len(cli("figures", "-o", tmp_path, "--json").json["files"]) == 4
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"] * 4


def test_a_plot_ends_at_its_runs_crash(monkeypatch):
    canvases = canvases_of(curves, monkeypatch)
    times = np.arange(4.0)
    columns = [
        curves.Curves("", times, np.column_stack([gaps, gaps]), np.outer(times, [1, 1, 1]), crash)
        for gaps, crash in (([20, -3, -400, -900], 0.9), ([20, 9, 1, 1], None))
    ]
    curves.plot_runs(load_scenario(PAPER).problem, columns, commands=False)
    (crashed, guarded), (speeds, _) = canvases[0].axes
    assert crashed.lines[0].get_xydata().tolist() == [[0, 20], [1, 0]]
    assert speeds.lines[0].get_xdata().max() == 1
    assert guarded.lines[0].get_ydata().tolist() == [20, 9, 1, 1]
