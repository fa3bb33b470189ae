"""Runs the examples of a page of the manual, and compares what they print with what the page shows.

The examples of a page run from top to bottom in one folder, as a reader would run them:

- The `python` blocks share their names.
- Of a `bash` block, the lines that start with `energy-gym` are run.
- A block whose first line is `# Save as NAME` is written to that file, and is not run.
- A block that follows the comment `<!-- needs: MODULE -->` is passed over unless that module is installed.
- A block that follows `<!-- not run: REASON -->` is always passed over.

A block fenced as `text title="Output"` shows the standard output of the example before it. Its words must match, and
its numbers must match to their last digit, give or take one after a decimal point. `...` stands for any text. A time,
such as `1.5 s` or a table's column `seconds`, may be any.

The comment `<!-- sampled: within 0.05 -->` before the block allows each number that difference. `within 3%` is
relative, and `within 0.05 or 3%` allows the larger of the two.
"""

import contextlib
import io
import re
import shlex
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from energy_gym_baselines.cli import main

_OUTPUT_FENCE = 'text title="Output"'
_BLOCK = re.compile(
    r"^(?:<!-- (?P<remark>(?:needs|not run|sampled): [^\n]*) -->\n+)?"
    r"```(?P<fence>[^\n]*)\n(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
_SAVE_AS = re.compile(r"# Save as (\S+)\n")
_NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]\d+)?"
_PIECE = re.compile(
    rf"""(?P<anything>\s*\.\.\.\s*)
    |(?P<time>(?<![\w.]){_NUMBER}\ (?:s|ms)\b)
    |(?P<rule>[-─]{{3,}})
    |(?P<number>(?<![\w.]){_NUMBER})
    |(?P<space>\s+)
    |(?P<other>.)""",
    re.VERBOSE,
)
_PATTERNS = {
    "anything": ".*?",
    "time": rf"{_NUMBER} (?:s|ms)",
    "rule": "[-─]+",
    "number": rf"\s*({_NUMBER})",
    "space": r"\s+",
}
"""For each kind of piece in a shown output, the pattern of what may be printed in its place."""


def _without_seconds(text: str) -> str:
    """`text` without the column `seconds` of any table in it, and without blank space around it."""
    lines = []
    column = None
    for line in text.strip().splitlines():
        cells = line.split("|")
        headings = [cell.strip() for cell in cells]
        if not line.startswith("|"):
            column = None
        elif "seconds" in headings:
            column = headings.index("seconds")
        lines.append("|".join(cell for place, cell in enumerate(cells) if place != column))
    return "\n".join(lines)


@dataclass
class Output:
    """What a page shows as the output of an example. `span` is the place of `text` in the page."""

    text: str
    span: tuple[int, int]
    absolute_tolerance: float = 0.0
    relative_tolerance: float = 0.0

    def agrees_with(self, printed: str) -> bool:
        """Whether `printed` is this output, by the rules in this module's docstring."""
        pieces = list(_PIECE.finditer(_without_seconds(self.text)))
        pattern = "".join(_PATTERNS.get(str(piece.lastgroup), re.escape(piece[0])) for piece in pieces)
        # Windows prints its paths with backslashes.
        found = re.fullmatch(pattern, _without_seconds(printed).replace("\\", "/"), re.DOTALL)
        shown = [piece[0] for piece in pieces if piece.lastgroup == "number"]
        return found is not None and all(map(self._is_close, shown, found.groups()))

    def _is_close(self, shown: str, printed: str) -> bool:
        digits, _, exponent = shown.partition("e")
        decimals = len(digits.partition(".")[2])
        last_digit = 10.0 ** (int(exponent or 0) - decimals) if decimals else 0.0
        wanted, got = float(shown.replace(",", "")), float(printed.replace(",", ""))
        allowed = max(1.001 * last_digit, self.absolute_tolerance, self.relative_tolerance * abs(wanted))
        return abs(got - wanted) <= allowed


@dataclass
class Example:
    """A block of code in a page. `line` is where it starts, and `remark` is the comment before it, if any."""

    language: str
    code: str
    line: int
    remark: str = ""
    output: Output | None = None

    @property
    def can_run(self) -> bool:
        if self.remark.startswith("needs: "):
            return find_spec(self.remark.removeprefix("needs: ")) is not None
        return not self.remark.startswith("not run: ")

    @property
    def commands(self) -> list[list[str]]:
        """The arguments of each `energy-gym` command in a `bash` block."""
        lines = self.code.replace("\\\n", "").splitlines() if self.language == "bash" else []
        return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("energy-gym")]

    def run(self, names: dict[str, Any]) -> str:
        """Run the example in the current folder, with the global `names`, and return what it prints."""
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if file := _SAVE_AS.match(self.code):
                Path(file[1]).write_text(self.code, encoding="utf-8")
            elif self.language == "python":
                exec(compile(self.code, f"the example at line {self.line}", "exec"), names)
            else:
                for words in self.commands:
                    if main(words) != 0:
                        raise RuntimeError(f"line {self.line}: energy-gym {shlex.join(words)} failed")
        return printed.getvalue()


def _tolerances(remark: str) -> tuple[float, float]:
    """The absolute and the relative tolerance in a remark such as "sampled: within 0.05 or 3%"."""
    absolute = relative = 0.0
    for amount in remark.removeprefix("sampled: within ").split(" or "):
        if amount.endswith("%"):
            relative = float(amount[:-1]) / 100
        else:
            absolute = float(amount)
    return absolute, relative


def examples_of(page: str) -> list[Example]:
    """The examples in the Markdown text `page`, each with the output that the page shows for it."""
    examples: list[Example] = []
    for block in _BLOCK.finditer(page):
        line = page.count("\n", 0, block.start("fence")) + 1
        remark = block["remark"] or ""
        if block["fence"] == _OUTPUT_FENCE:
            if not examples or examples[-1].output is not None:
                raise ValueError(f"line {line}: this output follows no example of its own")
            tolerances = _tolerances(remark) if remark else ()
            examples[-1].output = Output(block["text"], block.span("text"), *tolerances)
        elif block["fence"] in ("python", "bash") or _SAVE_AS.match(block["text"]):
            examples.append(Example(block["fence"], block["text"], line, remark))
    return examples


@contextlib.contextmanager
def _importing_from_here() -> Iterator[None]:
    """Let examples import the files that they save in the current folder, and forget those modules afterwards."""
    folder = Path.cwd()
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        for file in folder.glob("*.py"):
            sys.modules.pop(file.stem, None)


def run_page(page: str, names: dict[str, Any]) -> list[tuple[Example, str]]:
    """Run the examples of the Markdown text `page` in the current folder, and return each with what it printed.

    The Python examples leave their global names in `names`.
    """
    with _importing_from_here():
        return [(example, example.run(names)) for example in examples_of(page) if example.can_run]


def outdated(results: list[tuple[Example, str]]) -> list[tuple[Example, str]]:
    """Those `results` of `run_page` in which an example printed something else than its page shows."""
    return [
        (example, printed)
        for example, printed in results
        if not (example.output.agrees_with(printed) if example.output else printed == "")
    ]


def with_outputs(page: str, results: list[tuple[Example, str]]) -> str:
    """`page`, with each outdated output replaced by what was printed in `results`. A missing block is an error."""
    for example, printed in reversed(outdated(results)):
        if example.output is None:
            raise ValueError(f"line {example.line}: add a block for this example's output:\n{printed}")
        start, end = example.output.span
        text = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
        page = page[:start] + text + page[end:]
    return page
