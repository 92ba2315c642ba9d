"""docs/reference/python.md names the whole API, and its examples run."""

import inspect
import re
from pathlib import Path

import dispatchd as api

MANUAL = (Path(__file__).parents[2] / "docs/reference/python.md").read_text("utf-8")


def test_the_examples_run_in_order(dispatchd):
    (command,) = re.findall(r"```sh\ndispatchd (.*?)\n```", MANUAL)
    assert dispatchd(command)[0] == 0
    names = {}
    for example in re.findall(r"```python\n(.*?)```", MANUAL, re.S):
        exec(example, names)
    saving = names["results"].summary()["saving"]
    assert saving["hindsight"] >= saving["slopes"] > saving["myopic"] == 0
    assert names["series"]["price"][names["discharging"]].mean() > names["series"]["price"].mean()
    assert names["decision"].mode == "optimal" and Path("results/report.html").exists()


def written(name, member):
    if not inspect.isfunction(member):
        return name
    own = [p.replace(annotation=p.empty) for p in inspect.signature(member).parameters.values() if p.name != "self"]
    return f"{name}{inspect.Signature(own)}"


def test_it_names_all_of_the_api_and_nothing_else():
    real = set()
    for name in api.__all__:
        thing = getattr(api, name)
        members = {**vars(thing), **getattr(thing, "__dataclass_fields__", {})} if inspect.isclass(thing) else {}
        public = {written(f"{name}.{key}", member) for key, member in members.items() if not key.startswith("_")}
        real |= public or {written(name, thing)}
    first_cells = re.findall(r"^\| (`.*?`) \|", MANUAL, re.M)
    assert {name for cell in first_cells for name in re.findall("`(.*?)`", cell)} == real
    assert {name for name in dir(api) if not name.startswith("_")} == set(api.__all__)
