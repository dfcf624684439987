"""Plots, pages and tables of every kind of result."""

import csv
import math
import shutil
from html.parser import HTMLParser

import assignment
import facility_location
import hydro_planning
import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint

import lagdual as ld
from lagdual.report.words import in_words

HOSTILE = [
    "<script>document.title='run'</script>",
    "<img src=x onerror=alert(1)>",
    "=1+1",
    "$\\bad{$ & 東京",
    '-2,"3"\n',
]
POINTS = np.random.default_rng(0).random((30, 2))
BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome", "chrome"])), None)


def relaxed(size="4x20", **options):
    return ld.relax(assignment.build(size), "assign").solve(**options)


def small(need=1.0, top=1):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, top))
    m.gain = pyo.Objective(expr=m.x[0] - 2 * m.x[1], sense=pyo.maximize)
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= need)
    return ld.relax(m, m.need).solve()


def newsvendor():
    demand = np.arange(100.0)
    upper = np.c_[0 * demand, demand]
    return ld.stochastic.from_arrays([-2], [5], [[-1], [0]], [[1], [1]], upper=upper, sense="max")


def failing(x):
    if abs(x[0] - 3) > 1e-9:
        raise ValueError("no")
    return 3.0, [1.0]


def failed():
    with pytest.raises(ld.OracleError) as caught:
        ld.minimize(failing, [3.0])
    return caught.value.result


def tree():
    names = hydro_planning.scenario_names_creator(3)
    given = {"nodes": hydro_planning.nodes, "probabilities": hydro_planning.probabilities}
    return ld.stochastic.from_pyomo(hydro_planning.scenario_creator, names, **given).solve()


def arrays():
    block = ld.Block([0, 1], lambda costs: np.eye(2)[costs.argmin()])
    return ld.Problem([1, 2], LinearConstraint([[3, 1]], ub=2), [block]).solve()


def constrained():
    case = ld.problems.get("HS12")
    return ld.minimize(case.fun, case.x0, constraints=case.constraints)


RESULTS = {
    "branched": (lambda: relaxed(branch=True), "Block structure"),
    "infeasible": (lambda: small(need=3), "has no solution"),
    "unbounded": (lambda: small(top=None), "no finite bound"),
    "arrays": (arrays, "Block structure"),
    "tour": (lambda: ld.tsp.held_karp(POINTS), "The fractional tour"),
    "arcs": (lambda: ld.tsp.held_karp(POINTS[:15].reshape(5, 6)[:, :5], directed=True), "no coord"),
    "no tour": (lambda: ld.tsp.held_karp(nx.path_graph(4), weight=None), "has no solution"),
    "cut": (lambda: ld.spectral.maxcut(nx.petersen_graph()), "The cut"),
    "theta": (lambda: ld.spectral.lovasz_theta(nx.cycle_graph(5)), "at most 2.236"),
    "benders": (lambda: ld.benders.decompose(facility_location.build("4x9")).solve(), "open["),
    "sample": (lambda: newsvendor().sample(40).solve(), "not for the whole distribution"),
    "tree": (tree, "Scenario costs"),
    "function": (constrained, "constraints[0][0]"),
    "failed": (failed, "The run failed"),
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, text):
        self.texts.append(text)


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return [tuple(row.values()) for row in csv.DictReader(file)]


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_a_page_and_a_table(name, tmp_path):
    make, said = RESULTS[name]
    result = make()
    result.write_report(tmp_path / "run.html")
    assert said in " ".join(Page((tmp_path / "run.html").read_text(encoding="utf-8")).texts)
    assert any(result.message in text for text in Page(result._repr_html_()).texts)
    result.write_csv(tmp_path / "run.csv")
    rows = rows_of(tmp_path / "run.csv")
    assert {("status", "", result.status), ("bound", "", repr(result.bound))} <= set(rows)


def test_the_plot_shows_true_bounds_and_ends_at_the_result(tmp_path):
    result = relaxed(branch=True)
    figure = result.plot(tmp_path / "run.svg")
    lines = {line.get_label(): line.get_ydata() for axes in figure.axes for line in axes.lines}
    bound, best = lines["proven bound"], lines["best solution"]
    assert bound[0] < bound[-1] == result.bound and bound.max() <= best.min() == result.objective
    assert lines["violation"][0] > 1e-3
    assert "<svg" in (tmp_path / "run.svg").read_text(encoding="utf-8")
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ld.InputError, match=r"use \.png"):
        result.plot(tmp_path / "run.docx")


def test_the_table_holds_the_values_by_name(tmp_path):
    result = relaxed()
    result.write_csv(tmp_path / "run.csv")
    rows = rows_of(tmp_path / "run.csv")[5:]
    assert len(rows) == 20 + 2 * 80
    assert all(getattr(result, field)[name] == float(value) for field, name, value in rows)


def test_the_gap_in_words_is_rounded_up():
    result = relaxed(max_calls=1)
    said = float(in_words(result._summary()).split("more than ")[1].removesuffix("%."))
    assert result.gap <= said / 100 <= 1.1 * result.gap


def test_a_long_timeline_is_thinned(monkeypatch):
    monkeypatch.setattr("lagdual.core.run._MOST_MOMENTS", 8)
    result = relaxed(heuristics=False, lp_start=False)
    calls = [each.oracle_calls for each in result.timeline]
    assert len(calls) <= 8 < result.oracle_calls == calls[-1] and calls[0] == 1


@pytest.fixture
def hostile():
    points = dict(zip([*HOSTILE, "plain"], POINTS[:6] * [1, 3], strict=False))
    return ld.tsp.held_karp(points)


def test_names_stay_text_in_a_table_and_a_notebook(hostile, tmp_path):
    hostile.write_csv(tmp_path / "run.csv")
    names = [name for field, name, _ in rows_of(tmp_path / "run.csv") if field == "multipliers"]
    assert names[:5] == [*HOSTILE[:2], "'=1+1", HOSTILE[3], "'" + HOSTILE[4]]
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(HOSTILE[:2], bounds=(1, 2)), pyo.Var(bounds=(0, 9))
    m.cost = pyo.Objective(expr=m.y)
    m.link = pyo.Constraint(expr=m.y >= sum(m.x.values()))
    page = Page(ld.benders.decompose(m, [m.x]).solve()._repr_html_())
    assert set(page.tags) == {"div", "p", "table", "tr", "th", "td"}
    assert any(HOSTILE[1] in text for text in page.texts)


@pytest.mark.skipif(BROWSER is None, reason="neither Chromium nor Chrome is installed")
def test_the_page_in_a_browser(hostile, tmp_path):
    from playwright.sync_api import sync_playwright

    hostile.write_report(path := tmp_path / "run.html", title=HOSTILE[0])
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=quiet)
        page, requests, trouble = browser.new_page(viewport={"width": 360, "height": 700}), [], []
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.goto(path.as_uri())
        assert page.title() == page.inner_text("h1") == HOSTILE[0]
        assert {name.strip() for name in HOSTILE} <= set(page.locator("td").all_inner_texts())
        assert str(math.floor(1000 * hostile.bound) / 1000) in page.inner_text(".lead")
        assert page.evaluate("[...document.images].map(each => each.naturalWidth)") == [1890, 1050]
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        browser.close()
    assert not trouble and [url for url in requests if not url.startswith("data:")] == [
        path.as_uri()
    ]
