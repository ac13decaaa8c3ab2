-- +goose Up

CREATE TABLE conversations (
    id            uuid PRIMARY KEY,
    team_id       uuid NOT NULL REFERENCES teams,
    owner_id      uuid NOT NULL REFERENCES users,
    -- No foreign key: the id is noted before the workspace is made, so that a crash leaves none unaccounted for.
    workspace_id  uuid,
    -- Its title and settings. They are sealed too, as they say where its messages go.
    key_id        integer NOT NULL REFERENCES data_keys,
    sealed        bytea NOT NULL,
    archived      boolean NOT NULL DEFAULT false,
    input_tokens  bigint NOT NULL DEFAULT 0,
    output_tokens bigint NOT NULL DEFAULT 0,
    -- How many bytes of history its model has been found to take; 0 until it has refused some.
    window_bytes  integer NOT NULL DEFAULT 0,
    -- The ids of its last event and its user's last message.
    last_event    bigint NOT NULL DEFAULT 0,
    last_said     bigint NOT NULL DEFAULT 0,
    -- While a turn runs: the one job that may write, until when it is taken to
    -- be alive, and how often it has been replaced.
    job_id        bigint,
    leased_until  timestamptz NOT NULL DEFAULT now(),
    revivals      integer NOT NULL DEFAULT 0,
    -- The event before the turn's first, what the turn has used, and the last tool call that was begun.
    turn_after    bigint NOT NULL DEFAULT 0,
    turn_steps    integer NOT NULL DEFAULT 0,
    turn_tokens   bigint NOT NULL DEFAULT 0,
    begun_call    bigint NOT NULL DEFAULT 0,
    created_at    timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON conversations (owner_id, team_id, archived, id);
CREATE INDEX ON conversations (leased_until) WHERE job_id IS NOT NULL;

-- The transcript and the stream are this one log. What is passing, such as a
-- single token, is only for the stream, and is deleted after a day.
CREATE TABLE conversation_events (
    conversation_id uuid NOT NULL REFERENCES conversations ON DELETE CASCADE,
    id              bigint NOT NULL,
    passing         boolean NOT NULL,
    key_id          integer NOT NULL REFERENCES data_keys,
    sealed          bytea NOT NULL,
    at              timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (conversation_id, id)
);
CREATE INDEX ON conversation_events (conversation_id, id) WHERE NOT passing;
CREATE INDEX ON conversation_events (at) WHERE passing;

CREATE TRIGGER announce AFTER INSERT OR DELETE OR UPDATE OF job_id, workspace_id, sealed, archived ON conversations
    FOR EACH ROW EXECUTE FUNCTION announce('conversation', 'team_id', 'id');
CREATE TRIGGER announce_events AFTER DELETE OR UPDATE OF last_event, job_id ON conversations
    FOR EACH ROW EXECUTE FUNCTION announce('log', 'id');
