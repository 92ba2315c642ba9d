from pathlib import Path

from twin.cases import case_folder

CAREFUL = """
[policies.careful]
type = "slopes"
learner = "batch"
horizon = "24h"
segments = 2
batch = 2
passes = 2
risk = { alpha = 0.5, weight = 0.5 }
"""


def test_an_averse_training_prints_its_tail_beside_its_mean(dispatchd):
    Path("site.toml").write_text((case_folder("works") / "site.toml").read_text() + CAREFUL)
    status, out, _ = dispatchd("train site.toml --policy careful --out slopes.json")
    assert status == 0
    assert [name for name in ("mean cost", "95 % VaR", "risk-adjusted") if name not in out] == []
