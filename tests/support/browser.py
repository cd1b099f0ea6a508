import contextlib
import shutil

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
expect.set_options(timeout=60_000)


@contextlib.contextmanager
def chromium():
    if not (binary := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on the PATH")
    with (
        sync_playwright() as driver,
        contextlib.closing(driver.chromium.launch(executable_path=binary, args=QUIET)) as browser,
    ):
        yield browser


def is_error(message):
    """A request that gets no answer is no fault of the page's."""
    return message.type == "error" and not message.text.startswith("Failed to load resource: net::")


@contextlib.contextmanager
def visit(browser, address, width=1366, height=850, touch=False):
    """The page at the address. It must log no error, open no dialog, and ask for nothing from elsewhere."""
    page, trouble = browser.new_page(viewport={"width": width, "height": height}, has_touch=touch), []
    home = address.partition("#")[0]
    page.on("console", lambda message: is_error(message) and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error.stack or str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith((home, "data:")) or trouble.append(request.url))
    page.set_default_timeout(60_000)
    with contextlib.closing(page):
        page.goto(address)
        yield page
        assert not trouble, trouble


def on_map(page, trace):
    return page.evaluate("name => document.getElementById('map').data.find(t => t.name === name)", trace)


def violations(page):
    """Return what axe-core finds to be serious or critical."""
    found = Axe().run(page).response["violations"]
    return [
        (each["id"], each["nodes"][0]["target"], each["nodes"][0]["failureSummary"])
        for each in found
        if each["impact"] in ("serious", "critical")
    ]


UNREADABLE = """() => {
  const found = document.documentElement.scrollWidth > innerWidth ? ["the page is too wide"] : [];
  const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  for (const range = new Range(); walker.nextNode(); ) {
    const { data, parentElement: holder } = walker.currentNode;
    range.selectNodeContents(walker.currentNode);
    const [lines, box] = [range.getClientRects().length, range.getBoundingClientRect()];
    if (!data.trim() || !box.width || getComputedStyle(holder).visibility === "hidden") continue;
    const frame = holder.closest(".scroll, .card, body").getBoundingClientRect();
    if (box.left < frame.left - 1 || box.right > frame.right + 1) found.push(`clipped: ${data}`);
    if (lines > 1 && data.length / lines < 2.5) found.push(`a few letters per line: ${data}`);
    if (lines > 1 && /^[-+]?[\\d.,]+%?$/.test(data)) found.push(`a broken figure: ${data}`);
  }
  return found.slice(0, 5);
}"""


def unreadable(page):
    """Return the texts that stick out of their frames or run down a column, once the page has settled."""
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(UNREADABLE)


def within_first_screen(page, *ids):
    boxes = [page.locator(f"#{name}").bounding_box() for name in ids]
    return all(box["y"] + box["height"] <= 768 and box["x"] + box["width"] <= 1366 for box in boxes)
