"""The trellis page, in a real browser."""

import shutil

import numpy as np
import pytest

import wfst
from tests.oracles import GRAMMARS, TIME_FLIES, machine

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on the PATH"),
]


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=CHROMIUM)
        yield launched
        launched.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Open a trellis. The page must raise no error, and ask for nothing but itself."""
    page, problems, requests = browser.new_page(offline=True), [], []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: requests.append(request.url))

    def open_page(trellis, **options):
        trellis.draw(tmp_path / "t.html", **options)
        page.goto((tmp_path / "t.html").as_uri())
        return page

    yield open_page
    page.close()
    assert (problems, requests) == ([], [(tmp_path / "t.html").as_uri()])


def visible(page):
    return sorted(page.locator(".cell:visible:not(.later) text").all_text_contents())


def terms(page):
    return [row.locator("td").all_text_contents() for row in page.locator("tr.term").all()]


def test_stepping_switching_and_pointing(opened):
    page = opened(wfst.read(GRAMMARS / "time-flies.hmm").trellis(TIME_FLIES))
    page.click("#restart")
    assert visible(page) == ["1"]
    page.click("#next")
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#place") == "time 2 of 5: flies"
    assert visible(page) == ["0.001", "0.007", "0.01", "0.05", "1"]
    page.hover(".cell.t2.s3:visible")
    assert page.inner_text("#why").startswith("viterbi(2, V) = 0.007\n\nThe maximum of:")
    assert terms(page) == [
        ["N", "0.05", "× 0.7", "× 0.2", "= 0.007"],
        ["V", "0.01", "× 0.1", "× 0.2", "= 2e-4"],
    ]
    page.click("text=Forward >> nth=0")
    assert "0.0072" in visible(page)
    page.click("button[value=posteriors]")
    page.hover(".cell.t1.s2:visible")
    assert "0.05 × 9.6e-5 / 5.63e-6" in page.inner_text("#why")
    page.click("button[value=backward]")
    page.click("#restart")
    assert visible(page) == ["1"] * 5


@pytest.mark.parametrize("window", [None, (1, 2)])
def test_every_cell_is_the_sum_or_the_maximum_of_its_terms(opened, window):
    arcs = [(0, 0, "a", "a", 0.3), (0, 1, None, None, 0.4), (1, 0, None, None, 0.2)]
    arcs += [
        (1, 1, "a", "b", 0.1),
        (1, 1, "a", "a", 0.2),
        (1, 2, "a", "a", 0.3),
        (2, 2, None, None, 0.5),
    ]
    page = opened(machine(arcs, {1: 0.1, 2: 0.4}).trellis("aaa"), window=window)
    for view, rule in ("viterbi", max), ("forward", sum), ("backward", sum):
        page.click(f"button[value={view}]")
        found = page.locator(".cell:visible").evaluate_all(
            """cells => cells.map(cell => {
                cell.focus();
                const ends = document.querySelectorAll("tr.term td:last-child");
                return [cell.textContent, [...ends].map(end => end.textContent.slice(2))];
            })"""
        )
        assert len(found) >= 4
        for value, own in found:
            assert float(value) == pytest.approx(rule(map(float, own)), rel=0.01)


def test_symbols_stay_text(opened):
    names = [
        "</script><script>console.log(1)</script>",
        "<img src=x onerror=console.log(2)>",
        "$DATA",
    ]
    fst = machine([(names[1], names[0], names[2], names[2], 0.5)], [names[0]])
    page = opened(fst.trellis(names[2:]))
    page.hover(".cell.t1:visible")
    assert page.inner_text("#why h2") == f"viterbi(1, {names[0]}) = 0.5"
    assert terms(page)[0][0] == names[1]
    assert page.inner_text("#place").endswith("$DATA")
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_headings_stay_in_sight_after_scrolling_and_switching(opened):
    from playwright.sync_api import expect

    hmm = wfst.Hmm(np.full(30, 1 / 30), np.eye(30), np.full((30, 2), 0.5), symbols="ab")
    page = opened(hmm.trellis("ab" * 10))
    page.click("#previous")
    page.locator(".cell.t19.s30:visible").scroll_into_view_if_needed()
    for view, time in ("forward", 19), ("backward", 1):
        page.click(f"button[value={view}]")
        for heading in ".state.s30", f".frame.t{time}":
            expect(page.locator(f"{heading}:visible")).to_be_in_viewport()


def test_a_page_whose_sums_are_infinite_has_only_the_viterbi_table(opened):
    page = opened(machine([(0, 0, None, None, 1), (0, 1, "a", "a", 0.5)], [1]).trellis("a"))
    assert page.locator("#views button:enabled").all_text_contents() == ["Viterbi"]
    assert visible(page) == ["0.5", "1"]


@pytest.mark.parametrize(("weights", "text"), [("cost", "1e+300"), ("probability", "exp(-1e+300)")])
def test_huge_costs_read_as_in_the_picture(opened, weights, text):
    fst = wfst.Fst.from_arcs([(0, 1, "a", "a", 1e300)], start=0, finals=[1], weights="cost")
    page = opened(fst.trellis("a"), weights=weights)
    page.hover(".cell.t1:visible")
    assert page.inner_text("#why h2") == f"viterbi(1, 1) = {text}"
    assert text in visible(page)
