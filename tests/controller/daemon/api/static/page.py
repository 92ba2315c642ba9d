"""The live page in Chromium, used as an operator uses it."""

from tests.browser import Browser
from tests.servers import eventually

PHONE, DESK = (390, 844), (1440, 900)


class Page(Browser):
    def __init__(self):
        super().__init__(loopback=True)
        self.cdp = self.driver.execute_cdp_cmd
        # Far from the site, whose own time the page must show.
        self.cdp("Emulation.setTimezoneOverride", {"timezoneId": "America/Los_Angeles"})

    def visit(self, url, size=DESK, scheme="light"):
        self.resize(size, scheme)
        self.driver.get_log("browser")
        self.driver.get(url)
        return self

    def resize(self, size, scheme="light"):
        self.width, height = size
        metrics = {"width": self.width, "height": height, "deviceScaleFactor": 1, "mobile": size == PHONE}
        self.cdp("Emulation.setDeviceMetricsOverride", metrics)
        self.cdp("Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def find(self, selector):
        """Waits until it is there to be used."""
        script = "return [...document.querySelectorAll(arguments[0])].find(e => e.checkVisibility() && !e.disabled)"
        return eventually(lambda: self.run(script, selector), 60)

    def tap(self, selector):
        self.find(selector).click()

    def fill(self, **values):
        """The override's form. Dates are set whole, since typing one depends on the browser's language."""
        for name, value in values.items():
            field = self.find(f"#override-form [name={name}]")
            if (kind := field.get_attribute("type")) == "radio":
                self.tap(f"#override-form [name={name}][value='{value}']")
            elif kind in ("datetime-local", "select-one"):
                event = "dispatchEvent(new Event('input', {bubbles: true}))"
                self.run(f"arguments[0].value = arguments[1]; arguments[0].{event}", field, value)
            else:
                field.clear()
                field.send_keys(str(value))

    def press(self, *keys):
        self.driver.switch_to.active_element.send_keys(*keys)

    def text(self, selector):
        """Of all that are shown, with single spaces."""
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return " ".join(" ".join(self.run(f"{script}.map(e => e.innerText ?? e.textContent)", selector)).split())

    def shows(self, selector, words, seconds=30):
        """Waits for the words, and gives the whole text."""
        try:
            return eventually(lambda: words in (text := self.text(selector)) and text, seconds)
        except AssertionError:
            raise AssertionError(f"{selector} shows {self.text(selector)!r}, without {words!r}") from None

    def fits(self):
        return self.run("return document.documentElement.scrollWidth") <= self.width

    def faults(self):
        """Errors in scripts, and breaches of the security policy. A refused request is neither."""
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["source"] != "network"]
