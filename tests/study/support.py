import csv
import subprocess

from tests.runtime.support import ENVIRONMENT, PYTHON


def start_python(*arguments, **options):
    """A fresh interpreter that imports this checkout."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([PYTHON, *arguments], env=ENVIRONMENT, **pipes | options)


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
