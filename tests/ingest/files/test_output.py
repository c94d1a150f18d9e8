import csv
import io
import math

from shm_agent.cli.reading import print_summary, with_progress
from shm_agent.ingest.files import CsvWriter, ReadOptions, open_recording, open_table


def test_text_cells_cannot_be_formulas():
    stream = io.StringIO()
    CsvWriter(stream).write_rows(
        [["=1+1", " @x", "-a", "\tb", "a;=b", 'c"\n'], [-1.5, 0.1 + 0.2, 3, math.nan, None]]
    )
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [
        ["'=1+1", "' @x", "'-a", "'\tb", "a;=b", 'c"\n'],
        ["-1.5", "0.30000000000000004", "3", "", ""],
    ]
    assert '"a;=b"' in stream.getvalue()


def test_the_summary_goes_to_stderr_with_file_text_as_text(save, capsys):
    path = save("time,[bold]\x1b[31mdisp (mm)\n0,1\n\n0.5,x\n1,2\n", "a\x1b[2J.csv")
    recording = open_recording([path], ReadOptions())
    assert sum(len(block.values) for block in with_progress(recording)) == 3
    print_summary(recording)
    print_summary(open_table(path))
    out, err = capsys.readouterr()
    assert not out
    assert "\x1b" not in err
    for expected in (
        '"[bold] disp" (column 2, mm)',
        "2 Hz",
        "3 used, 1 skipped",
        "blank: 1 (line 3)",
        "(line 4)",
    ):
        assert expected in err


def test_a_terminal_gets_a_progress_bar(save, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    blocks = list(with_progress(open_recording([save("1\n2\n")], ReadOptions())))
    assert blocks[0].values.tolist() == [1, 2]
    assert "100%" in terminal.getvalue()
