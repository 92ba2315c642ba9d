from twin.base.errors import InputError


def test_a_very_long_place_is_shortened_and_the_problem_and_its_fix_are_kept():
    message = str(InputError("site.toml, line 3: " + "1," * 20_000, "it cannot be read", "Check the path."))
    assert message.startswith("site.toml, line 3: ") and message.endswith(": it cannot be read. Check the path.")
    assert len(message) < 3000
