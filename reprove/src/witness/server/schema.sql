-- Whose book this is. One row.
CREATE TABLE identity (
    witness  BLOB NOT NULL,
    chain_id INTEGER NOT NULL,
    registry BLOB NOT NULL
) STRICT;

-- One chain for each recorder, from its first commitment. Rows are only ever appended.
CREATE TABLE commitments (
    recorder     BLOB NOT NULL,
    sequence     INTEGER NOT NULL,
    id           BLOB NOT NULL UNIQUE,
    predecessor  BLOB NOT NULL,
    execution_id BLOB NOT NULL,
    signed       TEXT NOT NULL,     -- The commitment and its signature, as JSON.
    PRIMARY KEY (recorder, sequence),
    UNIQUE (recorder, predecessor),
    UNIQUE (recorder, execution_id)
) STRICT;

-- The first two commitments that each recorder was found to have forked with, as JSON.
CREATE TABLE conflicts (
    recorder BLOB NOT NULL UNIQUE,
    held     TEXT NOT NULL,
    shown    TEXT NOT NULL
) STRICT;
