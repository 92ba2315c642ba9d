"""The guide's examples run, and print what it shows."""

import json
import re
from pathlib import Path

GUIDE = Path(__file__).parents[2] / "docs/guide"


def example(name):
    return re.search(r"```toml\n(.*?)```", (GUIDE / name).read_text("utf-8"), re.S)[1]


def test_the_guides_site_saves_money_and_takes_its_signals(dispatchd):
    site = example("site.md")
    Path("site.toml").write_text(site)
    assert dispatchd("backtest site.toml --samples 1 --policy slopes --policy myopic --out results")[0] == 0
    policies = json.loads(Path("results/summary.json").read_text())["policies"]
    assert policies["slopes"]["score"] < policies["myopic"]["score"]
    live = example("going-live.md")
    Path("live.toml").write_text(site[: site.index("[series.")] + live + site[site.index("[devices.") :])
    assert dispatchd("check live.toml")[0] == 0


def test_the_guides_explanation_is_what_its_commands_print(dispatchd):
    for command in re.findall(r"^dispatchd (.*)", (GUIDE / "backtest.md").read_text("utf-8"), re.M):
        assert dispatchd(command)[0] == 0
    page = (GUIDE / "asking-why.md").read_text("utf-8")
    command, shown = re.search(r"```console\n\$ dispatchd (.*?)\n(.*?)```", page, re.S).groups()
    status, printed, _ = dispatchd(command)
    assert status == 0
    for part in shown.split("...\n"):
        assert " ".join(part.split()) in " ".join(printed.split())
