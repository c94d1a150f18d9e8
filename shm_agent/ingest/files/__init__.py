"""Logger files and spreadsheets as they really come: one reader for every command that takes a file."""

from shm_agent.ingest.files.columns import Column, Kind
from shm_agent.ingest.files.csv_out import CsvWriter
from shm_agent.ingest.files.formats import open_table
from shm_agent.ingest.files.options import ReadOptions
from shm_agent.ingest.files.recording import Recording, SiteRecording, open_recording, open_site_recording
from shm_agent.ingest.files.summary import FileSummary, Summary
from shm_agent.ingest.files.table import Table

__all__ = [
    "Column",
    "CsvWriter",
    "FileSummary",
    "Kind",
    "ReadOptions",
    "Recording",
    "SiteRecording",
    "Summary",
    "Table",
    "open_recording",
    "open_site_recording",
    "open_table",
]
