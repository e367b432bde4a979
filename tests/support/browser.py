"""A real browser for the tests of pages, which talks to nothing but loopback."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

from monorail.system import tools

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def running_chromium():
    path = tools.require(tools.CHROMIUM).path
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watched_page(browser, **options):
    """Fails if the page throws, opens a dialog, breaks its policy or asks for anything remote."""
    faults = []

    def note_request(request):
        address = urlsplit(request.url)
        if address.scheme not in ("file", "data", "blob") and address.hostname != "127.0.0.1":
            faults.append(request.url)

    def note_dialog(dialog):
        faults.append(dialog.message)
        dialog.dismiss()

    def note_message(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    with browser.new_context(**{"viewport": {"width": 1360, "height": 900}} | options) as context:
        page = context.new_page()
        page.on("request", note_request)
        page.on("dialog", note_dialog)
        page.on("console", note_message)
        page.on("pageerror", lambda error: faults.append(str(error)))
        yield page
    assert not faults, faults
