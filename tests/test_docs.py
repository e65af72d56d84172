"""The README, the manual and the notebooks say things that work."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import xr_changepoint as xcp
from xr_changepoint.accessor import DataArrayAccessor, DatasetAccessor
from xr_changepoint.plot import Plots

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
NOT_RUN = ("# Needs the network", "# Takes a minute")
END = 'print("\\f")\n'
NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")
MONTH = re.compile(r"\d{4}-\d\d")
TOKEN = re.compile(rf"{MONTH.pattern}|{NUMBER.pattern}|\w+|\S")


def name_of(path):
    return path.name


def blocks_of(text):
    """The Python blocks that are run, each with the output that is shown right after it."""
    pattern = r"(?ms)^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?"
    return [block for block in re.finditer(pattern, text) if not block[1].startswith(NOT_RUN)]


def script_of(text):
    """As one script, each line at its own number for tracebacks. A form feed ends each's output."""
    script = ""
    for block in blocks_of(text):
        script += "\n" * (text.count("\n", 0, block.start(1)) - script.count("\n"))
        script += block[1] + END
    return script


def agree(shown, printed):
    """Within Monte Carlo error, since another BLAS turns one seed into other draws."""
    if MONTH.fullmatch(shown) and MONTH.fullmatch(printed):
        first, second = (12 * int(date[:4]) + int(date[5:]) for date in (shown, printed))
        return abs(first - second) <= 1
    is_year = re.fullmatch(r"\d{4}", shown)
    if is_year or not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    last_digit = 10.0 ** -len(shown.partition(".")[2]) if "." in shown else 0
    return float(printed) == pytest.approx(float(shown), rel=0.1, abs=1.001 * last_digit)


def is_printed(shown, printed):
    """Whether `shown` is in `printed`, however its lines are wrapped; "..." leaves text out."""
    whole, done = TOKEN.findall(printed), 0
    for part in map(TOKEN.findall, shown.split("...")):
        starts = range(done, len(whole) - len(part) + 1)
        start = next((at for at in starts if all(map(agree, part, whole[at:]))), None)
        if start is None:
            return False
        done = start + len(part)
    return True


def test_output_is_what_follows_a_python_block():
    text = "```python\na\n```\n\nProse\n\n```text\nb\n```\n```python\nc\n```\n\n```text\nd\n```"
    assert [block[2] for block in blocks_of(text)] == [None, "d\n"]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_output_on_a_page_belongs_to_a_block_that_is_run(page):
    text = page.read_text("utf-8")
    kinds = re.findall(r"(?ms)^```(\S*)\n.*?^```", text)
    assert {kind for kind in kinds if "{" not in kind} <= {"python", "text", "sh", "math"}
    assert kinds.count("text") == sum(bool(block[2]) for block in blocks_of(text))


def test_output_may_differ_only_in_layout_and_monte_carlo_error():
    shown = "up by +0.15 K at 295 places in 1991-12, from 1986"
    assert is_printed(shown, "It is up by\n +0.16 K at 290 places in 1992-01, from 1986.")
    assert is_printed("up by ... in 1991-12", shown) and not is_printed("places ... up", shown)
    for change in ("up down", "+0.15 -0.15", "0.15 0.17", "295 201", "-12 -10", "1986 1987"):
        assert not is_printed(shown, shown.replace(*change.split()))


@pytest.mark.parametrize("mark", NOT_RUN)
def test_blocks_keep_their_line_numbers_and_marked_ones_are_left_out(mark):
    text = f"# A\n```python\na\n```\n```python\n{mark}\nb\n```\n```sh\nc\n```\n```python\nd\n```"
    assert script_of(text) == "\n\na\n" + END + "\n" * 8 + "d\n" + END


@pytest.mark.examples
@pytest.mark.parametrize("page", [p for p in PAGES if script_of(p.read_text("utf-8"))], ids=name_of)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, request):
    script = script_of(page.read_text("utf-8"))
    environment = dict(os.environ)
    if re.search(
        r'open_dataset\("(merra2|giss|noaa|indices|uah|gistemp|control|ensemble|crest|4xco2)"',
        script,
    ):
        environment["XR_CHANGEPOINT_DATA"] = str(request.getfixturevalue("data_dir"))
    path = tmp_path / "example.py"
    path.write_text(script, "utf-8")
    run = subprocess.run(
        [sys.executable, path], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-3000:]
    outputs = run.stdout.split("\f")[:-1]
    for block, printed in zip(blocks_of(page.read_text("utf-8")), outputs, strict=True):
        assert is_printed(block[2] or "", printed), f"It now prints:\n{printed}"


def names_with_a_page():
    return set(re.findall(r"(?m)^   ~?([\w.]+)$", (ROOT / "docs" / "api.md").read_text("utf-8")))


@pytest.mark.parametrize("owner", [DataArrayAccessor, DatasetAccessor, Plots, xcp])
def test_every_public_method_has_a_page(owner):
    lead = "" if owner is xcp else f"{owner.__name__}."
    public = [n for n in vars(owner) if not n.startswith("_") and callable(getattr(owner, n))]
    assert public and {lead + name for name in public} <= names_with_a_page()


def test_every_name_that_the_manual_teaches_is_on_the_api_page():
    text = "\n".join(path.read_text("utf-8") for path in (*PAGES, *NOTEBOOKS))
    calls = r"(?:\bxcp\.(?:tutorial\.)?|\.cpd\.(?:plot\.)?|`plot\.|xr_changepoint\S* import )(\w+)"
    described = {"events", "tutorial", "__version__"}  # Data and a module have no page.
    listed = {name.rpartition(".")[2] for name in names_with_a_page()}
    taught = set(re.findall(calls, text))
    assert {"read_record", "overview", "open_dataset"} <= taught <= listed | described


def test_every_make_command_in_the_pages_has_a_target():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    blocks = "\n".join(re.findall(r"^```\w+\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    named = {*re.findall(r"`make ([a-z-]+)", text), *re.findall(r"(?m)^make ([a-z-]+)", blocks)}
    targets = set(re.findall(r"(?m)^([a-z-]+):", (ROOT / "Makefile").read_text()))
    assert {"demo", "test"} <= named <= targets


def test_the_readme_links_to_every_page_and_to_nothing_that_is_missing():
    links = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[0].read_text("utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {f"docs/{page.name}" for page in PAGES[1:]} - set(links) == {"docs/index.md"}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_a_notebook_is_saved_small_with_its_outputs_and_no_local_path(path):
    text = path.read_text("utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert not re.search(r"[ \"'(]/(home|Users|root|tmp|var|work)/", text)
    assert len(text) < 700_000
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [output["text"] for output in outputs if output.get("name") == "stderr"] == []
    assert "NOT CONVERGED" not in text
