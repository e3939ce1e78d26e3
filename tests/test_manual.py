"""The manual's offline commands print what it says, and it leaves nothing out."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from fixings.catalogue import Catalogue
from fixings.terms import Terms
from ingest.cli import cli
from ingest.settings import Settings
from ingest.watch.problems import KINDS
from tests.receivers import environment
from tests.released.interface import PYTHON_INTERFACE
from tests.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "path",
    [each for each in PAGES if "```console" in each.read_text(encoding="utf-8")],
    ids=lambda each: each.name,
)
def test_a_pages_commands_print_what_it_shows(path, tmp_path):
    """They run in order, in a folder that holds only `examples`. In the output, `...` stands for any text."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    env = environment()
    env["PATH"] = f"{Path(sys.executable).parent}:{env['PATH']}"
    for block in blocks(path.read_text(encoding="utf-8"), "console"):
        for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
            ran = subprocess.run(
                ["bash", "-c", command], env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
            pattern = ".*".join(map(re.escape, shown.strip().split("...")))
            assert re.fullmatch(pattern, ran.stdout.strip(), re.DOTALL), f"$ {command}\n{ran.stdout}"


def test_the_python_example_prints_what_the_page_says():
    env = environment() | {"PATH": f"{Path(sys.executable).parent}:{environment()['PATH']}"}
    readme = blocks((ROOT / "README.md").read_text(encoding="utf-8"), "console")[0]
    for command in re.findall(r"^\$ (.*fixings import.*)", readme, re.MULTILINE):
        subprocess.run(["bash", "-c", command], env=env, check=True, capture_output=True)
    (example,) = blocks(text := page("architecture.md"), "python")
    printed = subprocess.run(
        [sys.executable, "-c", example], check=True, capture_output=True, text=True
    ).stdout
    assert f"it prints `{printed.strip()}`" in text
    assert all(name.rpartition(".")[2] in text for names in PYTHON_INTERFACE.values() for name in names)


def commands(group, prefix=""):
    for name, command in group.commands.items():
        yield from (
            commands(command, f"{name} ") if hasattr(command, "commands") else [(prefix + name, command)]
        )


COMMANDS = dict(commands(typer.main.get_command(cli)))


def options(command):
    return {
        name for each in command.params for name in (*each.opts, *each.secondary_opts) if name.startswith("-")
    }


def test_the_reference_has_every_command_and_option():
    rows = {
        re.match(r"\| `([a-z ]+?)( [A-Z[-].*?)?`", row)[1]: row
        for row in page("commands.md").splitlines()
        if row.startswith("| `")
    }
    for name, command in COMMANDS.items():
        described = rows[name] + "".join(page(link) for link in re.findall(r"\]\((\w+\.md)", rows[name]))
        absent = {
            each for each in options(command) - {"--json", "--publish", "--fetch"} if each not in described
        }
        assert not absent, name


def test_every_command_that_the_manual_or_an_alert_names_exists_with_its_options():
    texts = [path.read_text(encoding="utf-8") for path in (*PAGES, *(ROOT / "ingest").rglob("*.py"))]
    named = [
        found
        for text in texts
        for found in re.findall(
            r"(?:`|^|^\$ )fixings ((?!import [A-Z]\w+$)[a-z][^`\n|\"]*)", text, re.MULTILINE
        )
    ]
    assert len(named) > 100
    for line in named:
        words = shlex.split(line.replace("'", ""))
        name = " ".join(words[:2]) if words[0] in ("token", "key") else words[0]
        assert {word for word in words if word.startswith("--")} <= options(COMMANDS[name]) | {"--help"}, line


def test_the_references_have_every_setting_catalogue_key_and_alert():
    assert set(re.findall(r"^\| `(\w+)`", page("settings.md"), re.MULTILINE)) >= set(Settings.model_fields)
    assert set(re.findall(r"`(\w+)`", page("catalogue.md"))) >= set(Terms.model_fields) - {
        "decision",
        "ice_product",
    }
    assert set(re.findall(r"^### `([a-z-]+)`", page("runbook.md"), re.MULTILINE)) == set(KINDS)


def test_the_catalogue_pages_examples_are_valid():
    examples = blocks(page("catalogue.md"), "toml")
    assert "BEAN" in [asset for example in examples for asset in Catalogue.parse(example).assets]


def test_the_clause_map_names_code_and_tests_that_exist():
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    names, places = (
        re.findall(r"`(test_\w+)`", page("clauses.md")),
        re.findall(r"`([\w/]+\.py): (\w+)`", page("clauses.md")),
    )
    assert min(len(names), len(places)) > 25
    assert [name for name in names if f"def {name}(" not in tests] == []
    assert [
        place
        for place in places
        if not re.search(rf"(def|class) {place[1]}\b", (ROOT / place[0]).read_text(encoding="utf-8"))
    ] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda each: each.name)
def test_links_lead_somewhere(path):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], (
                heading
            )
