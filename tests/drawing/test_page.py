"""The trellis page, in a real browser."""

import shutil

import pytest

import wfst
from tests.oracles import GRAMMARS, TIME_FLIES, machine

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on the PATH")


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
