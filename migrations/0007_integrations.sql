-- +goose Up

-- The database chooses it, so no request can.
ALTER TABLE users ADD COLUMN aws_external_id uuid NOT NULL DEFAULT gen_random_uuid();

-- The MCP apps that it may reach.
ALTER TABLE workspaces ADD COLUMN integrations text[] NOT NULL DEFAULT '{}';

CREATE TABLE spent_nonces (
    nonce      text PRIMARY KEY,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON spent_nonces (expires_at);

-- An OAuth consent that a user has set out to give. hash is that of its state.
CREATE TABLE oauth_attempts (
    hash       bytea PRIMARY KEY,
    user_id    uuid NOT NULL REFERENCES users ON DELETE CASCADE,
    key_id     integer NOT NULL REFERENCES data_keys,
    sealed     bytea NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON oauth_attempts (user_id);
