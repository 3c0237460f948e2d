"""Every example in the docs is run."""

import re
import shlex

import pytest
from support import ROOT

import sde_math as sm
from sde_math.cli import main
from sde_math.problem.problem_file import problem_from_toml

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/library.md"])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), names := {})
    assert not names["solution"].failed.any()


def test_problem_files():
    problems = [problem_from_toml(text, "docs") for text in blocks("docs/problem-file.md", "toml")]
    assert [sm.solve(problem.equation, **problem.run).t[-1] for problem in problems] == [1, 2, 100]


@pytest.mark.parametrize("page", ["docs/commands.md", "docs/coefficients.md"])
def test_commands(page, home, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(page, "sh")).splitlines()
    assert len(lines) > 5
    for line in lines:
        command, _, target = line.partition(" > ")
        assert main(shlex.split(command, comments=True)[1:]) == 0, line
        printed = capsys.readouterr().out
        if target:
            (tmp_path / target).write_text(printed, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def test_the_library_page_names_the_whole_public_interface():
    text = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    assert [name for name in sm.__all__ if name not in text or not getattr(sm, name)] == []
