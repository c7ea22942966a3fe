"""The TOML description of a named space."""

import pytest

from bayeda import Binary, Categorical, Integer, Real, Space
from bayeda.cli.space import read_space

TEXT = """
rate = { low = 1e-5, high = 1, log = true }
Depth = { Type = "Integer", low = 1, high = 8 }
kind = { choices = ["größer", 2, false] }
mask = { type = "binary", n = 3 }
offset = { start = [-1, 1] }
"""
EXPECTED = Space(
    {
        "rate": Real(1e-5, 1, log=True),
        "Depth": Integer(1, 8),
        "kind": Categorical(["größer", 2, False]),
        "mask": Binary(3),
        "offset": Real(start=(-1, 1)),
    }
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("heading", ["", "[space]"])
def test_a_file_gives_the_space_however_it_was_saved(tmp_path, encoding, heading):
    (tmp_path / "s.toml").write_bytes((heading + TEXT).replace("\n", "\r\n").encode(encoding))
    space = read_space(tmp_path / "s.toml")
    assert space == EXPECTED
    assert space.names == EXPECTED.names


def test_a_variable_may_be_called_space(tmp_path):
    (tmp_path / "s.toml").write_text("space = { low = 0, high = 1 }")
    assert read_space(tmp_path / "s.toml") == Space({"space": Real(0, 1)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a = [0, 1]", "variable 'a': expected a table"),
        ("a = { low = 0, hihg = 1 }", "Did you mean 'high'"),
        ("a = { low = 1, high = 0 }", "variable 'a'.*reversed"),
        ('a = { low = "0", high = 1 }', "must be numbers"),
        ('a = { low = 1, high = 2, log = "false" }', "without quotes"),
        ('a = { type = "integer", low = 1 }', "needs high"),
        ('a = { type = "integr", low = 1, high = 2 }', "Did you mean 'integer'"),
        ('a = { choices = "x, y" }', "must be a list"),
        ("a = { low = 0,", "not valid TOML"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"s\.toml.*{message}"):
        read_space(tmp_path / "s.toml")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"cannot read the space file .*absent\.toml"):
        read_space(tmp_path / "absent.toml")
