import shlex
from pathlib import Path

from twin.base.errors import InputError
from twin.base.files import check_writable, replacing
from twin.cases import case_folder


def write_case(case: str, folder: Path) -> None:
    sources = [path for path in sorted(case_folder(case).iterdir()) if path.is_file()]
    check_writable(folder)
    for source in sources:
        if (folder / source.name).exists():
            raise InputError(folder / source.name, "this file already exists", "Choose another folder, or move it.")
    for source in sources:
        with replacing(folder / source.name) as file:
            file.write(source.read_text(encoding="utf-8"))
        print(f"Wrote {folder / source.name}")
    site = shlex.quote(str(folder / "site.toml"))
    print(f"\nNext:\n  dispatchd check {site}\n  dispatchd backtest {site} --samples 3 --policy slopes --policy mpc")
