"""Compiled code is reused, but never after a formula that it calls has changed."""

import helpers

CALLER = """
import sys
from formula import formula
from pdisl.compiled import kernel

@kernel
def loop(x):
    return formula(x)

sys.stdout.write(f"{loop(1.0)} {sum(loop.stats.cache_hits.values())}\\n")
"""


def test_the_cache_follows_a_formula_in_another_file(tmp_path):
    def run(factor, ranks=None):
        source = (
            f"from pdisl.compiled import kernel\n@kernel\ndef formula(x): return {factor} * x\n"
        )
        (tmp_path / "formula.py").write_text(source)
        environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = helpers.python(tmp_path / "caller.py", ranks=ranks, env=environment)
        return sorted(done.stdout.splitlines())

    (tmp_path / "caller.py").write_text(CALLER)
    assert run(2, ranks=2) == ["2.0 0", "2.0 1"]
    assert run(3) == ["3.0 0"]
