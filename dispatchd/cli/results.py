"""The table that compares policies."""

from pathlib import Path
from typing import Any

from dispatchd.cli.display import print_table
from dispatchd.workflows.comparison import Comparison
from simulators.backtest.record import BASELINE
from simulators.report import REPORT
from simulators.report.remarks import findings, troubles


def print_results(title: str, results: Comparison, out: Path | None) -> None:
    records, baseline = results.records, results.baseline
    summaries = {name: record.summary() for name, record in ({BASELINE: baseline} | records).items()}
    myopic = baseline.summary()["score"]
    print(f"{title}, in {baseline.site.currency}{' a day' if baseline.sampled else ''}\n")
    headers = ["policy", "cost", "score", "saving on\nmyopic", "%", "imbalance\ncost", "decision\nms", "training\ns"]
    print_table(headers, [[name, *_figures(summary, myopic)] for name, summary in summaries.items()], numeric=True)
    if baseline.sampled:
        rows = [[name, f"{s['var95']:,.2f}", f"{s['cvar95']:,.2f}"] for name, s in summaries.items()]
        print_table(["policy", "VaR 95 %", "CVaR 95 %"], rows, numeric=True)
    print("Score is cost less the worth of energy left in stores. Savings compare scores.")
    for name in records:
        for remark in (*troubles(summaries[name], baseline.site.currency), *findings(summaries[name])):
            print(f"{name}: {remark}")
    if out is not None:
        print(f"Results are in {out}. Open {out / REPORT} in a browser.")
    for note in results.notes:
        print(note)


def _figures(summary: dict[str, Any], myopic: float) -> list[str]:
    saving = myopic - summary["score"]
    money = [
        f"{round(amount, 2) + 0.0:,.2f}"
        for amount in (summary["cost"], summary["score"], saving, summary["imbalance_cost"])
    ]
    share = f"{round(100 * saving / abs(myopic), 1) + 0.0:.1f}" if abs(myopic) > 0.005 else "-"
    decision = f"{summary['decision_ms']['p50']:.2f}" if summary["decision_ms"]["p50"] else "-"
    return [*money[:3], share, money[3], decision, f"{summary['training_s']:.1f}"]
