-- +goose Up

-- What a user's sign-in let the GitHub App do in their name.
CREATE TABLE github_authorizations (
    user_id   uuid PRIMARY KEY REFERENCES users ON DELETE CASCADE,
    github_id text NOT NULL,
    key_id    integer NOT NULL REFERENCES data_keys,
    sealed    bytea NOT NULL
);
CREATE INDEX ON github_authorizations (github_id);

-- Installation tokens, each narrowed to one repository and one user's rights on it.
CREATE TABLE github_tokens (
    user_id      uuid NOT NULL REFERENCES github_authorizations ON DELETE CASCADE,
    repository   text NOT NULL,
    installation bigint NOT NULL,
    key_id       integer NOT NULL REFERENCES data_keys,
    sealed       bytea NOT NULL,
    renew_at     timestamptz NOT NULL,
    PRIMARY KEY (user_id, repository)
);
CREATE INDEX ON github_tokens (installation);

CREATE TABLE github_deliveries (
    id          text PRIMARY KEY,
    received_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON github_deliveries (received_at);
