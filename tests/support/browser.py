import contextlib
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def chromium():
    if not (binary := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on the PATH")
    with (
        sync_playwright() as driver,
        contextlib.closing(driver.chromium.launch(executable_path=binary, args=QUIET)) as browser,
    ):
        yield browser


@contextlib.contextmanager
def visit(browser, address, width=1366, height=850):
    """The page at the address. It must log no error, open no dialog, and ask for nothing from elsewhere."""
    page, trouble = browser.new_page(viewport={"width": width, "height": height}), []
    home = address.partition("#")[0]
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith((home, "data:")) or trouble.append(request.url))
    page.set_default_timeout(60_000)
    with contextlib.closing(page):
        page.goto(address)
        yield page
        assert trouble == []
