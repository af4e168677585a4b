"""numba's cache never serves the machine code of an earlier source."""

import ast
import functools
import os
import re
import shutil
import subprocess
import sys

import pytest

from nvmwf.core.support.jit import SHARED_SOURCES
from oracles import ROOT

PROBE = """
from nvmwf.core.exact.resolvent import answer
from nvmwf.core.support.jit import Compiled

print(Compiled(lambda: answer())())
"""


def test_an_edit_to_a_shared_helper_or_a_truncated_cache_compiles_again(tmp_path):
    shutil.copytree(ROOT / "src/nvmwf", tmp_path / "nvmwf", ignore=shutil.ignore_patterns("__py*"))
    (tmp_path / "probe.py").write_text(PROBE)
    row, cache = tmp_path / "nvmwf/core/exact/resolvent.py", tmp_path / "cache"
    source = row.read_text()

    def run(answer):
        row.write_text(f"{source}\n\n@inlined\ndef answer():\n    return {answer}\n")
        variables = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DISABLE_JIT": "0"}
        command = [sys.executable, "-B", "probe.py"]
        return int(subprocess.check_output(command, cwd=tmp_path, env=variables))

    assert [run(1), run(2)] == [1, 2]
    indexes = list(cache.rglob("*.nbi"))
    assert len(indexes) == 2
    for index in indexes:
        index.write_bytes(index.read_bytes()[:20])
    assert run(2) == 2


@pytest.mark.parametrize("fault", ["unreadable", "full"])
def test_a_cache_that_cannot_be_used_is_done_without(tmp_path, fault):
    (tmp_path / "probe.py").write_text(PROBE.replace("answer()", "7").partition("answer\n")[2])
    variables = os.environ | {"NUMBA_CACHE_DIR": "cache", "NUMBA_DISABLE_JIT": "0"}
    run = functools.partial(subprocess.check_output, cwd=tmp_path, env=variables)
    command = [sys.executable, "-B", "probe.py"]
    if fault == "unreadable":  # to root as well
        run(command)
        (index,) = tmp_path.rglob("*.nbi")
        index.unlink()
        index.mkdir()
    else:
        command = ["sh", "-c", 'ulimit -f 0 && exec "$@"', "sh", *command]
    assert int(run(command)) == 7


def test_every_helper_that_another_file_compiles_is_in_a_shared_source():
    package = ROOT / "src/nvmwf/core"
    texts = {
        os.path.relpath(path, package): path.read_text() for path in package.parent.rglob("*.py")
    }
    helpers = {
        name: set(
            re.findall(
                r"^@(?:inlined|intrinsic|subroutine|part_of_kernel).*\ndef (\w+)", text, re.M
            )
        )
        for name, text in texts.items()
    }
    kernels = [text for text in texts.values() if re.search("^@(inlined|Compiled)", text, re.M)]
    shared = set()
    for node in (node for text in kernels for node in ast.walk(ast.parse(text))):
        if isinstance(node, ast.ImportFrom):
            source = node.module.removeprefix("nvmwf.core.").replace(".", "/") + ".py"
            if helpers.get(source, set()) & {alias.name for alias in node.names}:
                shared.add(source)
    assert shared == set(SHARED_SOURCES)


def test_only_a_terminal_is_told_of_a_compilation_and_only_the_first_time(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE.replace("answer()", "1").partition("answer\n")[2])

    def said(cache, is_terminal):
        reading, writing = os.openpty() if is_terminal else os.pipe()
        variables = os.environ | {"NUMBA_CACHE_DIR": cache, "NUMBA_DISABLE_JIT": "0"}
        streams = {"stdout": writing, "stderr": writing}
        subprocess.run([sys.executable, "probe.py"], cwd=tmp_path, env=variables, **streams)
        text = os.read(reading, 1000).decode()
        os.close(reading), os.close(writing)
        return text

    assert "compiling" in said("first", is_terminal=True)
    assert (
        said("first", is_terminal=True).strip() == said("other", is_terminal=False).strip() == "1"
    )
