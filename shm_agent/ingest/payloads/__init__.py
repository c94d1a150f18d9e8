"""Decoders for what sensors publish. `ingest.router` is the way in."""
