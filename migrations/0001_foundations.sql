-- +goose Up

-- One row. Its id labels what this installation makes at providers.
CREATE TABLE installation (
    id     uuid NOT NULL DEFAULT gen_random_uuid(),
    single boolean PRIMARY KEY DEFAULT true CHECK (single)
);
INSERT INTO installation DEFAULT VALUES;

-- A sealed value is a pair of columns: `sealed` (IV, ciphertext and tag) and
-- `key_id`, the data key that opens it. The newest data key seals.
CREATE TABLE data_keys (
    id         integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    wrapped    bytea NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE signing_keys (
    kid        text PRIMARY KEY,
    key_id     integer NOT NULL REFERENCES data_keys,
    sealed     bytea NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE users (
    id         uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    issuer     text NOT NULL,
    subject    text NOT NULL,
    login      text NOT NULL,
    name       text NOT NULL,
    email      text NOT NULL,
    -- Came in by the link printed at start, and needs no place on an allow list.
    founder    boolean NOT NULL DEFAULT false,
    created_at timestamptz NOT NULL DEFAULT now(),
    UNIQUE (issuer, subject)
);

CREATE TABLE teams (
    id         uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    name       text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE members (
    user_id    uuid NOT NULL REFERENCES users ON DELETE CASCADE,
    team_id    uuid NOT NULL REFERENCES teams ON DELETE CASCADE,
    role       text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (user_id, team_id)
);

-- What lets a request act as a user: a browser's session or an API token.
CREATE TABLE grants (
    id         uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    kind       text NOT NULL CHECK (kind IN ('session', 'token')),
    hash       bytea NOT NULL UNIQUE,
    user_id    uuid NOT NULL REFERENCES users ON DELETE CASCADE,
    created_at timestamptz NOT NULL DEFAULT now(),
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON grants (user_id);
CREATE INDEX ON grants (expires_at);

-- The links printed at start.
CREATE TABLE links (
    hash       bytea PRIMARY KEY,
    purpose    text NOT NULL CHECK (purpose IN ('claim', 'development')),
    expires_at timestamptz NOT NULL
);

CREATE TABLE credentials (
    user_id    uuid NOT NULL REFERENCES users ON DELETE CASCADE,
    name       text NOT NULL,
    kind       text NOT NULL,
    key_id     integer NOT NULL REFERENCES data_keys,
    sealed     bytea NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    updated_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (user_id, name)
);

-- A deleted workspace keeps its row, as the record that its machine was meant to go.
CREATE TABLE workspaces (
    id                  uuid PRIMARY KEY,
    team_id             uuid NOT NULL REFERENCES teams,
    owner_id            uuid NOT NULL REFERENCES users,
    name                text NOT NULL,
    repository          text NOT NULL,
    branch              text NOT NULL,
    provider            text NOT NULL,
    provider_credential text NOT NULL,
    server_type         text NOT NULL,
    location            text NOT NULL,
    machine_id          text NOT NULL DEFAULT '',
    status              text NOT NULL,
    error               text NOT NULL DEFAULT '',
    -- While work is under way: its phase, when that must end, the job that
    -- drives it and when that job last showed life.
    phase               text NOT NULL DEFAULT '',
    deadline            timestamptz,
    job_id              bigint,
    driven_at           timestamptz,
    steps               jsonb NOT NULL DEFAULT '[]',
    -- The agent's last report.
    agent_steps         jsonb NOT NULL DEFAULT '[]',
    agent_ready         boolean NOT NULL DEFAULT false,
    created_at          timestamptz NOT NULL DEFAULT now(),
    deleted_at          timestamptz
);
CREATE UNIQUE INDEX workspaces_name ON workspaces (owner_id, lower(name)) WHERE deleted_at IS NULL;
CREATE INDEX ON workspaces (team_id, id) WHERE deleted_at IS NULL;
CREATE INDEX ON workspaces (driven_at) WHERE phase <> '';

CREATE TABLE nodes (
    id           uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    workspace_id uuid NOT NULL REFERENCES workspaces,
    public_key   bytea NOT NULL,
    -- A challenge names this count, so answering it spends it.
    renewals     bigint NOT NULL DEFAULT 0,
    created_at   timestamptz NOT NULL DEFAULT now(),
    revoked_at   timestamptz
);
CREATE UNIQUE INDEX nodes_live ON nodes (workspace_id) WHERE revoked_at IS NULL;

CREATE TABLE bootstrap_tokens (
    hash         bytea PRIMARY KEY,
    workspace_id uuid NOT NULL REFERENCES workspaces,
    expires_at   timestamptz NOT NULL,
    node_id      uuid REFERENCES nodes
);
CREATE INDEX ON bootstrap_tokens (workspace_id);

-- No foreign keys: an entry outlives what it speaks of.
CREATE TABLE audit (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at           timestamptz NOT NULL DEFAULT now(),
    team_id      uuid,
    user_id      uuid,
    workspace_id uuid,
    action       text NOT NULL,
    refused      boolean NOT NULL,
    subject      text NOT NULL,
    details      jsonb
);
CREATE INDEX ON audit (team_id, id);
CREATE INDEX ON audit (user_id, id);

CREATE TABLE alarms (
    id           uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_id      uuid NOT NULL REFERENCES users ON DELETE CASCADE,
    workspace_id uuid NOT NULL REFERENCES workspaces,
    -- Repeats of one topic share a row, so that a workspace cannot flood its owner.
    topic        text NOT NULL,
    message      text NOT NULL,
    count        integer NOT NULL DEFAULT 1,
    last_at      timestamptz NOT NULL DEFAULT now(),
    UNIQUE (user_id, workspace_id, topic)
);
