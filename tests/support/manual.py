"""Read the commands and tables of the manual's pages, and run the commands."""

import os
import re
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.processes import COMMAND, Processes, environment


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    """Each command of the page's shell blocks, as its words, without the prefix that picks the environment."""
    text = "".join(blocks(page, "sh")).replace("\\\n", "").replace(" && ", "\n")
    return [shlex.split(re.sub(r"^uv run (--no-dev )?", "", line), comments=True) for line in text.splitlines()]


def table_after(page, words):
    """The rows of the first table after some words, without its header."""
    table = re.search(r"^\|.*?\n\n", page.read_text().partition(words)[2] + "\n", re.DOTALL | re.MULTILINE)[0]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in table.strip().splitlines()[2:]]


def runner(folder, url):
    """Return a function that runs a command in the folder against the service. The command must succeed."""
    path = os.pathsep.join([str(Path(COMMAND).parent), os.environ["PATH"]])
    env = environment(PATH=path, CURL_HOME=str(folder), CREDITCYCLE_PORT=url.rpartition(":")[2])

    def run(words):
        words = [word.replace("http://127.0.0.1:8000", url) for word in words]
        result = subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True, timeout=300)
        assert result.returncode == 0, f"{shlex.join(words)}\n{result.stdout}{result.stderr}"
        return result.stdout

    return run


@contextmanager
def serving_page(page, reference, folder):
    """Yield a `runner` against a new service, in a folder with the real data and the files that the page shows."""
    for file in (reference / "data").glob("*.csv"):
        (folder / file.name).symlink_to(file)
    for name, text in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", page.read_text(), re.DOTALL):
        (folder / name).write_text(text)
    with Processes(folder) as processes:
        yield runner(folder, processes.serve("--data-dir", folder / "data").url)
