"""The tables of the state file."""

FORMAT = 3

_FORMAT_1 = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE members (id TEXT NOT NULL UNIQUE, status BLOB NOT NULL, state BLOB NOT NULL);
CREATE TABLE histograms (member TEXT NOT NULL UNIQUE, bins BLOB NOT NULL);
CREATE TABLE archive (
    member TEXT, installation INTEGER, status BLOB NOT NULL, state BLOB NOT NULL,
    PRIMARY KEY (member, installation)
);
CREATE TABLE events (
    member TEXT, number INTEGER, installation INTEGER NOT NULL, record TEXT NOT NULL,
    PRIMARY KEY (member, number)
) WITHOUT ROWID;
CREATE TABLE faults (
    member TEXT, installation INTEGER, number INTEGER, kind TEXT NOT NULL, start REAL NOT NULL,
    end REAL NOT NULL, dropped INTEGER NOT NULL, value REAL, in_event INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (member, installation, number)
) WITHOUT ROWID;
CREATE TABLE history (
    member TEXT, installation INTEGER, time REAL, damage REAL NOT NULL,
    PRIMARY KEY (member, installation, time)
) WITHOUT ROWID;
CREATE TABLE waveforms (
    id INTEGER PRIMARY KEY, member TEXT NOT NULL, event INTEGER NOT NULL, size INTEGER NOT NULL DEFAULT 0,
    damage REAL NOT NULL DEFAULT 0, span REAL NOT NULL DEFAULT 0, open INTEGER NOT NULL DEFAULT 1,
    cut INTEGER NOT NULL DEFAULT 0, UNIQUE (member, event)
);
CREATE INDEX waveforms_by_size ON waveforms (damage, span);
CREATE TABLE waveform_total (size INTEGER NOT NULL);
INSERT INTO waveform_total VALUES (0);
CREATE TRIGGER waveform_grown AFTER UPDATE OF size ON waveforms BEGIN
    UPDATE waveform_total SET size = size + new.size - old.size;
END;
CREATE TRIGGER waveform_removed AFTER DELETE ON waveforms BEGIN
    UPDATE waveform_total SET size = size - old.size;
END;
CREATE TABLE waveform_chunks (waveform INTEGER NOT NULL, samples BLOB NOT NULL);
CREATE INDEX waveform_chunks_by_waveform ON waveform_chunks (waveform);
CREATE TABLE audit (record TEXT NOT NULL);
CREATE TABLE requests (id INTEGER PRIMARY KEY AUTOINCREMENT, request TEXT NOT NULL, answer TEXT);
CREATE TABLE receipts (
    id INTEGER PRIMARY KEY, client TEXT NOT NULL, count INTEGER NOT NULL, packets BLOB NOT NULL
);
"""

ADDED_IN_FORMAT_2 = """
ALTER TABLE events ADD COLUMN start REAL NOT NULL DEFAULT 0;
ALTER TABLE events ADD COLUMN end REAL NOT NULL DEFAULT 0;
CREATE INDEX events_by_time ON events (member, installation, end, start);
CREATE INDEX faults_by_time ON faults (member, installation, end, start);
ALTER TABLE waveforms ADD COLUMN routine INTEGER NOT NULL DEFAULT 0;
CREATE TABLE routine_days (
    member TEXT, installation INTEGER, start REAL, events INTEGER NOT NULL, damage REAL NOT NULL,
    span REAL NOT NULL, PRIMARY KEY (member, installation, start)
) WITHOUT ROWID;
CREATE TABLE record (
    member TEXT NOT NULL, kind TEXT NOT NULL, number INTEGER NOT NULL, start REAL NOT NULL, end REAL NOT NULL,
    body BLOB NOT NULL, UNIQUE (member, kind, number)
);
CREATE INDEX record_by_time ON record (member, kind, end, start, number);
"""

# A member's events and faults are read across its replacements. The faults of members that were replaced
# under an earlier format get numbers below zero, since each began again at 1.
ADDED_IN_FORMAT_3 = """
CREATE TABLE statements (number INTEGER PRIMARY KEY, body BLOB NOT NULL);
DROP INDEX events_by_time;
CREATE INDEX events_by_time ON events (member, end, start);
UPDATE events SET record = json_set(record, '$.installation', installation) WHERE installation > 1;
ALTER TABLE faults RENAME TO former_faults;
DROP INDEX faults_by_time;
CREATE TABLE faults (
    member TEXT, number INTEGER, kind TEXT NOT NULL, start REAL NOT NULL, end REAL NOT NULL,
    dropped INTEGER NOT NULL, value REAL, installation INTEGER NOT NULL, in_event INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (member, number)
) WITHOUT ROWID;
CREATE INDEX faults_by_time ON faults (member, end, start);
INSERT INTO faults SELECT
    member, number - 1000000000 * (SELECT count(*) FROM archive
        WHERE archive.member = former_faults.member AND archive.installation >= former_faults.installation),
    kind, start, end, dropped, value, installation, in_event
FROM former_faults;
DROP TABLE former_faults;
"""

SCHEMA = _FORMAT_1 + ADDED_IN_FORMAT_2 + ADDED_IN_FORMAT_3
