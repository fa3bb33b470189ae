"""The comparison behind test_docs.py notices a wrong output, and lets through what it says it does."""

import pytest

from manual_examples import examples_of, outdated, run_page, with_outputs


def page(code, shown, remark=""):
    return f'```python\n{code}\n```\n\nIt prints:\n\n{remark}```text title="Output"\n{shown}\n```\n'


def agrees(shown, printed, within=None):
    (example,) = examples_of(page("pass", shown, f"<!-- sampled: within {within} -->\n" if within else ""))
    return example.output.agrees_with(printed)


@pytest.mark.parametrize(
    ("shown", "printed", "within"),
    [
        ("score 0.512", "score  0.513\n", None),
        ("[ 1. -2.]", "[ 1. -2.]", None),
        ("P01 3\n...\nP20 5", "P01 3\nP02 4\nP20 5", None),
        ("solved in 0.3 s", "solved in 12.5 s", None),
        ("| seconds | runs |\n| 3.5 | 3 |", "| seconds | runs |\n| 25.0 | 3 |", None),
        ("score 0.50", "score 0.54", "0.05"),
        ("saves 1,000", "saves 980", "3%"),
        ("-0.01 and 1,000", "0.01 and 1,020", "0.05 or 3%"),
        ("in out/report.html", "in out\\report.html", None),
    ],
)
def test_what_may_differ(shown, printed, within):
    assert agrees(shown, printed, within)


@pytest.mark.parametrize(
    ("shown", "printed", "within"),
    [
        ("score 0.512", "score 0.514", None),
        ("score 0.512", "score -0.512", None),
        ("24 rows", "23 rows", None),
        ("2.0e-07", "2.0e-06", None),
        ("score 0.5", "value 0.5", None),
        ("score 0.5", "score 0.5\nand more", None),
        ("score 0.5", "score nan", "0.05"),
        ("score 0.50", "score 0.56", "0.05"),
        ("saves 1,000", "saves 960", "3%"),
        ("P01 0.5", "P02 0.5", "2"),
        ("P01 3\n...\nP20 5", "P01 3\nP02 4\nP20 6", None),
        ("| seconds | runs |\n| 3.5 | 3 |", "| seconds | runs |\n| 3.5 | 4 |", None),
        ("", "anything", None),
    ],
)
def test_what_may_not(shown, printed, within):
    assert not agrees(shown, printed, within)


def test_an_outdated_output_is_found_and_rewritten():
    text = page("total = 6 * 7\nprint(total)", "41") + page("print(total + 1)", "43")
    results = run_page(text, {})
    assert [printed for _, printed in outdated(results)] == ["42\n"]
    assert with_outputs(text, results) == text.replace("41", "42")


def test_an_example_that_prints_must_show_it():
    text = "```python\nprint(1)\n```\n"
    with pytest.raises(ValueError, match="line 1: add a block"):
        with_outputs(text, run_page(text, {}))


def test_a_saved_file_can_be_imported_and_a_missing_module_passes_an_example_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved = "```python\n# Save as answers.py\nANSWER = 42\n```\n"
    passed_over = "<!-- needs: no_such_module -->\n" + page("import no_such_module", "never")
    passed_over += "<!-- not run: it takes hours -->\n```bash\nenergy-gym leaderboard --suite full\n```\n"
    results = run_page(saved + passed_over + page("import answers\nprint(answers.ANSWER)", "42"), {})
    assert [printed for _, printed in results] == ["", "42\n"]


def test_a_command_that_fails_is_an_error():
    with pytest.raises(RuntimeError, match="energy-gym solve nothing failed"):
        run_page("```bash\nenergy-gym solve \\\n  nothing\n```\n", {})
