"""Drive a report's page in Chromium, as its reader would."""

import shutil
from contextlib import contextmanager
from pathlib import Path

# Without these, Chromium calls its maker's servers.
_QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


class ReportPage:
    """``problems`` gathers the page's errors, dialogs, and requests for anything but itself."""

    def __init__(self, browser, path, **options):
        self.page = browser.new_page(viewport={"width": 1250, "height": 1000}, **options)
        self.problems, url = [], Path(path).resolve().as_uri()

        def note_request(request):
            if request.url != url and not request.url.startswith(("data:", "blob:")):
                self.problems.append(request.url)

        self.page.on("request", note_request)
        for event in ("console", "pageerror", "dialog", "websocket"):
            self.page.on(event, lambda what: self.problems.append(str(what)))
        self.page.goto(url)
        if options.get("java_script_enabled", True):
            self.wait()

    def wait(self):
        self.page.wait_for_selector('#explorer[aria-busy="false"]')

    def control(self, label):
        return self.page.locator("#explorer form").get_by_label(label, exact=True)

    def choose(self, choices):
        """For each label, an option's text, or whether to tick the box."""
        for label, choice in choices.items():
            if isinstance(choice, bool):
                self.control(label).set_checked(choice)
            else:
                self.control(label).focus()
                self.control(label).select_option(label=choice)
            self.wait()

    def chosen(self, label):
        return self.control(label).locator("option:checked").text_content()

    def options(self, label):
        return self.control(label).locator("option:enabled").all_text_contents()

    def text(self, selector):
        return "".join(self.page.locator(f"#explorer {selector}").all_text_contents())

    def saved(self, kind):
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=f"Save as {kind}").click()
        return download.value.path().read_text(encoding="utf-8")
