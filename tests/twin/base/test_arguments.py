import asyncio

import pytest

from twin.base.arguments import argument, current_spelling, spelled_by


def test_an_argument_is_spelled_as_in_python_unless_a_caller_says_otherwise():
    assert argument("ca_file") == "ca_file"
    with spelled_by(str.upper):
        with spelled_by(repr):
            assert argument("ca_file") == "'ca_file'"
        assert argument("ca_file") == "CA_FILE"
        assert current_spelling() is str.upper
    assert argument("ca_file") == "ca_file"


def test_an_error_ends_the_spelling_too():
    with pytest.raises(KeyError, match="POLICY"), spelled_by(str.upper):
        raise KeyError(argument("policy"))
    assert argument("policy") == "policy"


def test_the_spelling_reaches_tasks_and_their_threads():
    async def named():
        return await asyncio.create_task(asyncio.to_thread(argument, "policy"))

    with spelled_by(str.upper):
        assert asyncio.run(named()) == "POLICY"
