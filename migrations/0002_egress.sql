-- +goose Up

-- A secret's binding is part of its associated data too, so that editing it
-- here cannot send the value elsewhere. Text keeps its bytes as they were sealed.
ALTER TABLE credentials ADD COLUMN terms text NOT NULL DEFAULT '';

ALTER TABLE workspaces
    -- NULL gives it all of its owner's.
    ADD COLUMN credentials   text[],
    ADD COLUMN egress        text NOT NULL DEFAULT 'open',
    ADD COLUMN allowed_hosts text[] NOT NULL DEFAULT '{}';

-- Each window opens at the first use after the last one closed.
CREATE TABLE quota_windows (
    user_id   uuid NOT NULL REFERENCES users ON DELETE CASCADE,
    name      text NOT NULL,
    length    interval NOT NULL,
    closes_at timestamptz NOT NULL,
    uses      integer NOT NULL,
    PRIMARY KEY (user_id, name, length)
);

-- With no decision it waits until expires_at; with 'hour' it holds until then.
CREATE TABLE approvals (
    id           uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_id      uuid NOT NULL REFERENCES users ON DELETE CASCADE,
    workspace_id uuid NOT NULL REFERENCES workspaces,
    subject      text NOT NULL,
    request      text NOT NULL,
    decision     text,
    expires_at   timestamptz NOT NULL
);
CREATE INDEX ON approvals (user_id);
CREATE INDEX ON approvals (workspace_id, subject);

CREATE INDEX ON audit (user_id, subject, id);
