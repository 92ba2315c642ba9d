"""The bundled district with ten times its network."""

import csv
import shutil
from pathlib import Path

from twin.cases import case_folder

SOURCE = "1"
_PLACES = {"bus", "from_bus", "to_bus", "node", "from_node", "to_node"}
_SHARED = {"load_kw", "load_kvar", "heat_load_kw", "heat_loss_w_per_m_k"}


def tenfold_district(folder: Path) -> Path:
    """Ten copies of the feeder and of the heat network leave the same source, and share its loads and heat losses."""
    shutil.copytree(case_folder("district"), folder, dirs_exist_ok=True)
    for table in folder.glob("*.csv"):
        rows = list(csv.DictReader(line for line in table.read_text().splitlines() if not line.startswith("#")))
        with table.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            for copy in range(10):
                own = (row for row in rows if not copy or SOURCE not in (row.get("bus"), row.get("node")))
                writer.writerows({key: _cell(key, cell, copy) for key, cell in row.items()} for row in own)
    return folder / "site.toml"


def _cell(key: str, cell: str, copy: int) -> object:
    if key in _PLACES and cell != SOURCE:
        return int(cell) + 100 * copy
    return float(cell) / 10 if key in _SHARED else cell
