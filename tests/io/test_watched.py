import subprocess
import sys

# Python's audit hooks cannot be removed, so this runs in a process of its own.
SCRIPT = """
import os, sys
from pathlib import Path
from jaxstock.io.watched import WatchedFiles

data, module = Path("data/a.ctl").absolute(), Path("code/shared.py").absolute()
for path, content in ((data, "1"), (module, "VALUE = 1")):
    path.parent.mkdir()
    path.write_text(content)
sys.path.append(str(module.parent))
sys.dont_write_bytecode = False
files = WatchedFiles([])

def fit():
    with files.reading():
        import shared
        return data.read_text(), shared.VALUE

def edit_unseen_by_the_clock(path, content):
    before = path.stat()
    path.write_text(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

assert fit() == ("1", 1)
data.write_text("1")
for name in ("~$a.xlsx", ".a.csv.swp", "a.csv~", "notes.md"):
    data.with_name(name).write_text("")
assert files.changed() == [] and files.changed(any_new_file=True) == [data.with_name("notes.md")]
edit_unseen_by_the_clock(data, "2")
assert files.wait(False) == [data] and fit() == ("2", 1) and files.changed() == []
edit_unseen_by_the_clock(module, "VALUE = 2")
assert files.wait(False) == [module] and fit() == ("2", 2)
data.parent.rename("moved")
assert files.wait(False) == [data]
"""


def test_only_a_change_of_content_counts_and_an_edited_module_is_imported_again(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
