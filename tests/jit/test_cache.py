"""The kernel cache, on a small package whose files are edited between runs."""

import subprocess

from tests.runtime.support import ENVIRONMENT, PYTHON

KERNEL = "from smplcp.jit import by_type, kernel\n"
FILES = {
    "__init__.py": "",
    "constants.py": "BASE = 1\n",
    "callee.py": KERNEL + "from toy.constants import BASE\n@kernel\ndef base(): return BASE + 10\n",
    # The loop knows nothing of the task's module, as a back end knows nothing of a method's.
    "loop.py": KERNEL + "from toy import (\n    callee,\n)\nSTEPS = {}\nstep = by_type(STEPS)\n"
    "@kernel\ndef run(task): return step(task) + callee.base()\n",
    "far.py": KERNEL + "@kernel\ndef far(task): return task.x + 100\n",
    "task.py": "import typing\nfrom toy.far import far\nfrom toy.loop import STEPS\n"
    "class Task(typing.NamedTuple):\n    x: int\nSTEPS[Task] = far\n",
}
PROGRAM = "from toy import loop, task; print(loop.run(task.Task(0)))"


def test_an_edit_to_any_callee_is_noticed_and_nothing_else_compiles_again(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in FILES.items():
        (package / name).write_text(text)

    def run():
        settings = {"cwd": tmp_path, "env": ENVIRONMENT, "capture_output": True, "text": True}
        done = subprocess.run([PYTHON, "-B", "-c", PROGRAM], check=True, **settings)
        return int(done.stdout), "compiling" in done.stderr

    assert [run(), run()] == [(111, True), (111, False)]
    (package / "constants.py").write_text("BASE = 2\n")
    assert run() == (112, True)
    (package / "far.py").write_text(FILES["far.py"].replace("100", "200"))
    assert run() == (212, True)
    assert len(list(package.rglob("loop.run.*.nbc"))) <= 1  # older ones are cleared away
