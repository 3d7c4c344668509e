"""Following a manual's pages as a new user does."""

import os
import re
import subprocess
import sys
from pathlib import Path

from running import NOT_LOGGED_IN

from raylens.cache import cache_folder

ROOT = Path(__file__).parents[1]


def blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text(), flags=re.DOTALL)


def run(language, text, folder):
    """What an example prints for a new user who has activated the environment."""
    user = NOT_LOGGED_IN | {
        "HOME": str(folder),
        "RAYLENS_CACHE": str(cache_folder()),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    program = [sys.executable, "-c"] if language == "python" else ["bash", "-ec"]
    done = subprocess.run([*program, text], cwd=folder, env=os.environ | user, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def file_name(example):
    """An example that starts with a file's name is to be saved under it. For any other, None."""
    named = re.match(r"# (\w+\.\w+)\n", example)
    return named[1] if named else None


def follow(steps, folder):
    """Do as a page says. Gives each `text` block, with what the example before it printed."""
    outputs, printed = [], ""
    for language, text in steps:
        if name := file_name(text):
            (folder / name).write_text(text)
        elif language == "text":
            outputs.append((text, printed))
        else:
            printed = run(language, text, folder)
            print(printed)
    return outputs


def run_as_one_program(examples, folder):
    """For Python examples of which each goes on from the ones before."""
    for example in examples:
        with (folder / (file_name(example) or "main.py")).open("a") as file:
            file.write(example)
    run("sh", "python main.py", folder)
