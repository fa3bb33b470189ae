"""Text is read and written as UTF-8, whatever the locale is.

Ruff's rule PLW1514 finds `open`, but finds a path's methods only where it can tell that the object is a path.
"""

import ast

from support import ROOT

FOLDERS = ("energy_gym", "agents", "baselines", "scripts", "tests")


def uses_the_locale(call):
    """Whether this call reads or writes text in the locale's encoding."""
    if any(keyword.arg == "encoding" for keyword in call.keywords):
        return False
    if not isinstance(call.func, ast.Attribute):
        return False
    if call.func.attr == "read_text":
        return not call.args
    if call.func.attr == "write_text":  # The help formatter has a method of this name too.
        return len(call.args) == 1 and ast.unparse(call.func.value) != "formatter"
    if call.func.attr == "open":
        mode = getattr(call.args[0], "value", None) if call.args else "r"
        return mode in ("r", "w", "a", "x", "r+", "w+", "a+", "rt", "wt")
    return False


def calls_that_use_the_locale(source):
    return [
        node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call) and uses_the_locale(node)
    ]


def test_a_call_without_an_encoding_is_found():
    wrong = "(a / b).read_text()\na.write_text(b)\na.open()\na.open('w')"
    right = "a.read_text('utf-8')\na.write_text(b, encoding='utf-8')\na.open('rb')\nwrite_text(a, b)"
    assert [call.lineno for call in calls_that_use_the_locale(f"{wrong}\n{right}")] == [1, 2, 3, 4]


def test_every_text_file_is_opened_with_an_encoding():
    found = [
        f"{path.relative_to(ROOT)}:{call.lineno}"
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*.py")
        for call in calls_that_use_the_locale(path.read_bytes())
    ]
    assert not found
