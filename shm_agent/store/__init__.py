"""The SQLite state: counters, events, waveforms, the audit trail and the outbox."""
