import shutil

import pytest

import epiweave as ew


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 390])
def test_a_report_shows_its_figures_and_needs_nothing_else(tmp_path, width):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    result = ew.backtest([ew.TfvSir(), ew.Slow()], ew.example(), "2021-05-01", "2021-05-15")
    address = ew.write(result, tmp_path).as_uri()
    requests, complaints = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.goto(address)
        widths = page.locator("figure img").evaluate_all("all => all.map(x => x.naturalWidth)")
        assert "Over 3 origins" in page.locator(".answer").inner_text()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert len(widths) == 7
    assert min(widths) > 500
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert not complaints
