"""The MQTT topics of one site."""


class Topics:
    """The standard topics under `dispatchd/SITE`."""

    def __init__(self, site: str, shadow: bool = False) -> None:
        self._root = root = f"dispatchd/{site}"
        self.telemetry = f"{root}/telemetry"
        self.forecast = f"{root}/forecast"
        self.series_forecasts = f"{root}/forecast/+"
        self.setpoints = f"{root}/setpoints"
        self.settlement = f"{root}/settlement"
        self.override = f"{root}/override"
        self.presets = f"{root}/override/+/+"
        self.overrides_in_command = f"{root}/overrides"
        # A shadow daemon publishes under topics of its own, so that it can run beside the one in command.
        own = f"{root}/shadow" if shadow else root
        self.status = f"{own}/status"
        self.plan = f"{own}/plan"
        self.report = f"{own}/report"
        self.presence = f"{own}/presence"
        self.outlook = f"{own}/outlook"
        self.overrides = f"{own}/overrides"
        self.override_answer = f"{own}/override/answer"

    def coordination(self, other: str) -> str:
        """What this site's operator says to that of another site."""
        return f"{self._root}/coordination/{other}"

    def forecast_series(self, topic: str) -> str | None:
        """The SERIES of a topic `forecast/SERIES`."""
        parent, _, name = topic.rpartition("/")
        return name if parent == self.forecast else None

    def preset(self, device: str, kind: str) -> str:
        return f"{self.override}/{device}/{kind}"

    def setpoint(self, key: str) -> str:
        return f"{self.setpoints}/{key.replace('.', '/')}"
