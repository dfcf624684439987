import io
import sys

import assignment
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.report.summary import bound_text


@given(st.floats(-1e12, 1e12, allow_subnormal=False))
def test_a_printed_bound_is_still_a_bound(bound):
    rounding = 1e-12 * abs(bound)
    assert float(bound_text(bound, "min")) - rounding <= bound
    assert float(bound_text(bound, "max")) + rounding >= bound


def test_progress_is_silent_unless_asked_for_and_live_on_a_terminal(capsys, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    relaxation = ld.relax(assignment.build("3x10"), "assign")
    relaxation.solve()
    assert capsys.readouterr() == ("", "")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    relaxation.solve(progress=True)
    assert "bound" in terminal.getvalue() and "\x1b[" in terminal.getvalue()
