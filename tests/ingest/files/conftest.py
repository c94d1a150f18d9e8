from types import SimpleNamespace

import numpy as np
import pytest

from shm_agent.ingest.files import ReadOptions, open_recording
from shm_agent.settings.layout import with_layout


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a new file, and gives its path."""

    def save(content, name=None):
        path = tmp_path / (name or f"file{len(list(tmp_path.iterdir()))}.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def _times(block):
    if block.times is not None or block.start is None:
        return block.times
    return block.start + block.step * np.arange(len(block.values))


def _joined(arrays):
    return None if not arrays or arrays[0] is None else np.concatenate(arrays).tolist()


@pytest.fixture
def read(save):
    """Reads paths, or contents, as one recording. `layout` is its text. A missing reading is None."""

    def read(*files, layout=None, **options):
        paths = [save(file) if isinstance(file, str | bytes) else file for file in files]
        options = ReadOptions(**options)
        if layout is not None:
            options = with_layout(options, save(layout, "layout.toml"))
        recording = open_recording(paths, options)
        blocks = list(recording)
        values = _joined([block.values for block in blocks]) or []
        return SimpleNamespace(
            recording=recording,
            blocks=blocks,
            values=[None if np.isnan(value) else value for value in values],
            times=_joined([_times(block) for block in blocks]),
            force=_joined([block.force for block in blocks]),
            unit=blocks[0].unit if blocks else None,
            summary=recording.summary.files[0],
            notices="\n".join(notice for file in recording.summary.files for notice in file.notices),
        )

    return read
