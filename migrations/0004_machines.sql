-- +goose Up

ALTER TABLE workspaces
    -- An id for each create, start and stop, newest last. What they make at a
    -- provider bears it, so that it can be told from what this database never saw.
    ADD COLUMN attempts        text[] NOT NULL DEFAULT '{}',
    -- The provider's id of the disk that the last stop saved.
    ADD COLUMN disk            text NOT NULL DEFAULT '',
    -- The machine may hold work that the saved disk lacks.
    ADD COLUMN unsaved         boolean NOT NULL DEFAULT false,
    ADD COLUMN price           jsonb NOT NULL DEFAULT '{}',
    ADD COLUMN agents          text[] NOT NULL DEFAULT '{}',
    ADD COLUMN dotfiles        text NOT NULL DEFAULT '',
    -- 0 is never.
    ADD COLUMN idle_minutes    integer NOT NULL DEFAULT 0,
    ADD COLUMN max_age_minutes integer NOT NULL DEFAULT 0,
    ADD COLUMN started_at      timestamptz NOT NULL DEFAULT now(),
    ADD COLUMN awake_until     timestamptz NOT NULL DEFAULT now(),
    -- When to ask next whether it is in use, and the time that its owner has been warned of.
    ADD COLUMN look_at         timestamptz,
    ADD COLUMN stops_at        timestamptz,
    -- What was uncommitted or unpushed when it last stopped.
    ADD COLUMN work            jsonb;
UPDATE workspaces SET unsaved = true WHERE status = 'running';
CREATE INDEX ON workspaces (look_at) WHERE status = 'running' AND deleted_at IS NULL;

-- Each span of time for which a server or a snapshot was on a user's bill.
CREATE TABLE charges (
    workspace_id uuid NOT NULL REFERENCES workspaces,
    team_id      uuid NOT NULL REFERENCES teams,
    kind         text NOT NULL CHECK (kind IN ('server', 'snapshot')),
    hourly       double precision NOT NULL,
    monthly      double precision NOT NULL,
    currency     text NOT NULL,
    started_at   timestamptz NOT NULL DEFAULT now(),
    ended_at     timestamptz
);
CREATE INDEX ON charges (workspace_id);
CREATE INDEX ON charges (team_id, ended_at);

-- Each hour begun is billed, up to the monthly price in each month of 730 hours.
-- +goose StatementBegin
CREATE FUNCTION cost(c charges, since timestamptz) RETURNS double precision LANGUAGE sql STABLE AS $$
    SELECT floor(hours / 730) * c.monthly + least((hours % 730) * c.hourly, c.monthly)
    FROM (SELECT greatest(0, ceil(extract(epoch FROM coalesce(c.ended_at, now()) - greatest(c.started_at, since)) / 3600))::bigint AS hours) span
$$;
-- +goose StatementEnd

-- What bears this installation's label at a provider, and no workspace accounts for.
CREATE TABLE strays (
    id         uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_id    uuid NOT NULL,
    credential text NOT NULL,
    provider   text NOT NULL,
    holding    jsonb NOT NULL,
    FOREIGN KEY (user_id, credential) REFERENCES credentials ON DELETE CASCADE
);
CREATE UNIQUE INDEX ON strays (user_id, credential, (holding->>'kind'), (holding->>'id'));
