-- Whose journal this is. One row.
CREATE TABLE identity (
    recorder BLOB NOT NULL,
    chain_id INTEGER NOT NULL,
    registry BLOB NOT NULL
) STRICT;

-- The recorder's chain. No row is ever deleted, and sequence numbers have no gaps. An erasure clears a row's workflow
-- and stage.
CREATE TABLE commitments (
    sequence       INTEGER PRIMARY KEY,
    id             BLOB NOT NULL UNIQUE,
    predecessor    BLOB NOT NULL,
    execution_id   BLOB NOT NULL UNIQUE,
    input_digest   BLOB NOT NULL,
    output_digest  BLOB NOT NULL,
    context_digest BLOB NOT NULL,
    policy_digest  BLOB NOT NULL,
    signature      BLOB NOT NULL,
    workflow       TEXT,            -- This and the next two are NULL where a rebuilt journal could not learn them.
    stage          INTEGER,
    recorded_at    INTEGER          -- Seconds since 1970 by the recorder's clock, which nothing attests.
) STRICT;
CREATE INDEX commitments_by_workflow ON commitments (workflow, output_digest);

CREATE TABLE artifacts (
    digest BLOB NOT NULL UNIQUE,
    bytes  BLOB NOT NULL
) STRICT;

-- Every transaction that was signed and is not final, written before it is sent.
CREATE TABLE attempts (
    hash           BLOB NOT NULL UNIQUE,
    payer          BLOB NOT NULL,
    nonce          INTEGER NOT NULL,
    first_sequence INTEGER NOT NULL,
    last_sequence  INTEGER NOT NULL,
    gas_limit      INTEGER NOT NULL,
    tip            INTEGER NOT NULL,
    fee_cap        INTEGER NOT NULL,
    raw            BLOB NOT NULL
) STRICT;
CREATE INDEX attempts_by_nonce ON attempts (payer, nonce);
CREATE INDEX attempts_by_sequence ON attempts (last_sequence);

-- Where runs of commitments were anchored. Together the rows cover 1 to the chain's head as last seen.
CREATE TABLE inclusions (
    last_sequence  INTEGER PRIMARY KEY,
    first_sequence INTEGER NOT NULL,
    block_number   INTEGER NOT NULL,
    block_hash     BLOB NOT NULL,
    tx_hash        BLOB,            -- NULL if someone else anchored the run, in that block or before it.
    gas_used       INTEGER
) STRICT;

-- How far along the chain something has got. cursors.rs has the names.
CREATE TABLE cursors (
    name     TEXT PRIMARY KEY,
    sequence INTEGER NOT NULL
) STRICT;

-- The recorder's checkpoints, each written before it is sent. Together the rows cover 1 to the last one's end.
CREATE TABLE checkpoints (
    last_sequence  INTEGER PRIMARY KEY,
    first_sequence INTEGER NOT NULL,
    digest         BLOB NOT NULL UNIQUE,
    header         BLOB NOT NULL
) STRICT;

-- Each accepted ticket, as its file. Its input and policy are among the artifacts.
CREATE TABLE tickets (
    execution_id BLOB NOT NULL UNIQUE,
    ticket       TEXT NOT NULL
) STRICT;

-- The first signature that each URL gave, so that no witness can add more by signing again under new keys.
CREATE TABLE countersignatures (
    sequence  INTEGER NOT NULL,
    url       TEXT NOT NULL,
    witness   BLOB NOT NULL,
    signature BLOB NOT NULL,
    PRIMARY KEY (sequence, url)
) STRICT, WITHOUT ROWID;
