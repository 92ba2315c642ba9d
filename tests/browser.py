"""Headless Chromium with its network switched off, and what a reader finds on a report."""

import shutil

import pytest


class Browser:
    def __init__(self, loopback=False):
        """With `loopback` it reaches 127.0.0.1, and still nothing else."""
        from selenium.webdriver import Chrome, ChromeOptions, ChromeService

        options = ChromeOptions()
        options.binary_location = shutil.which("chromium")
        flags = (
            "headless=new no-sandbox disable-gpu disable-dev-shm-usage disable-background-networking hide-scrollbars"
        )
        hosts = "MAP * ~NOTFOUND" + (", EXCLUDE 127.0.0.1" if loopback else "")
        for flag in (*flags.split(), "no-proxy-server", f"host-resolver-rules={hosts}"):
            options.add_argument(f"--{flag}")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        self.driver = Chrome(options, ChromeService(shutil.which("chromedriver")))
        if not loopback:
            self.driver.set_network_conditions(offline=True, latency=0, throughput=0)
        self.run = self.driver.execute_script

    def open(self, path, width=1100):
        self.width = width
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 600}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.get(path.absolute().as_uri())
        self._wait()
        return self

    def choose(self, choice, text):
        from selenium.webdriver.support.select import Select

        Select(self.driver.find_element("id", choice)).select_by_visible_text(text)
        self._wait()

    def texts(self, selector):
        """Of the elements that are shown."""
        found = "[...document.querySelectorAll(arguments[0])]"
        return self.run(f"return {found}.filter(e => e.checkVisibility()).map(e => e.textContent.trim())", selector)

    def options(self, choice):
        return self.run("return [...document.getElementById(arguments[0])?.options ?? []].map(o => o.text)", choice)

    def charts(self):
        """For each figure that is shown: its section, its title, and how many marks it has drawn."""
        return self.run("""
            return [...document.querySelectorAll("figure")].filter(f => f.checkVisibility()).map(f => [
                f.closest("section").dataset.section, f.querySelector("h3").textContent,
                [...f.querySelectorAll(".js-line, .js-fill, .point path, path.point, path.box, .hm image")]
                    .filter(mark => mark.getBBox().width + mark.getBBox().height > 0).length])""")

    def table(self, title):
        """By the first cell of each row, the others by header."""
        script = "return [...document.querySelectorAll('.scroll')].find(e => e.checkVisibility() && "
        script += "e.ariaLabel.startsWith(arguments[0])).querySelector('table').innerText"
        headers, *rows = (line.split("\t") for line in self.run(script, title).strip().splitlines())
        return {row[0]: dict(zip(headers[1:], row[1:], strict=True)) for row in rows}

    def complaints(self):
        """Whatever reached the console, and anything that the page fetched."""
        fetched = self.run("return performance.getEntriesByType('resource').map(entry => entry.name)")
        return [entry["message"] for entry in self.driver.get_log("browser")] + fetched

    def _wait(self):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.driver, 120, 0.2).until(lambda _: self.run("return document.body.ariaBusy") == "false")


@pytest.fixture(scope="session")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromium-driver are not installed")
    browser = Browser()
    yield browser
    browser.driver.quit()
