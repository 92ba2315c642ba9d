"""Only the command line knows how its options are spelled."""

import ast
import pickle
import re
from pathlib import Path

import pytest
from typer.main import get_command

from dispatchd.cli.app import app
from dispatchd.cli.flags import flag

ROOT = Path(__file__).parents[3]
BELOW = ("twin", "controller", "simulators", "dispatchd/workflows")
COMMANDS = get_command(app).commands
WHOLE_COMMAND = re.compile(rf"dispatchd ({'|'.join(COMMANDS)}) ")
OPTIONS = {name for command in COMMANDS.values() for each in command.params for name in each.opts}


def nodes_below():
    """Docstrings are left out, and so are messages that give a whole command to type."""
    for folder in BELOW:
        for path in sorted((ROOT / folder).rglob("*.py")):
            tree = ast.parse(path.read_text("utf-8"))
            exempt = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
            for node in ast.walk(tree):
                if isinstance(node, ast.Constant | ast.JoinedStr) and WHOLE_COMMAND.search(ast.unparse(node)):
                    exempt.update(ast.walk(node))
                if not (isinstance(node, ast.Constant) and node in exempt):
                    yield path.relative_to(ROOT), node


@pytest.fixture(scope="module")
def nodes():
    return list(nodes_below())


@pytest.mark.parametrize(("name", "option"), [("start", "--from"), ("end", "--to"), ("ca_file", "--ca-file")])
def test_a_worker_process_spells_arguments_alike(name, option):
    assert pickle.loads(pickle.dumps(flag))(name) == option


def test_no_string_below_the_command_line_names_a_flag(nodes):
    texts = ((path, node) for path, node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
    named = [
        f"{path}:{node.lineno} {word}"
        for path, node in texts
        for word in re.findall(r"(?<![\w-])--[a-z][a-z-]*", node.value)
        if word in OPTIONS
    ]
    assert named == []


def test_every_argument_that_a_message_names_is_an_option(nodes):
    calls = (node for _, node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "argument")
    names = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)} - {""}
    assert "policy" in names and set(map(flag, names)) - OPTIONS - {"--help"} == set()
