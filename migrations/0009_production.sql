-- +goose Up

-- These two only mirror what the replicas hold in memory, and each writes its own rows again when it reconnects.
-- A replica holds an advisory lock on its id for as long as it lives. Its public
-- key is sealed, so that only one with the master key can pass for a replica.
CREATE UNLOGGED TABLE replicas (
    id      bigint PRIMARY KEY,
    address text NOT NULL,
    key_id  integer NOT NULL REFERENCES data_keys,
    sealed  bytea NOT NULL,
    seen_at timestamptz NOT NULL DEFAULT now()
);

CREATE UNLOGGED TABLE tunnels (
    workspace_id uuid PRIMARY KEY,
    replica_id   bigint NOT NULL REFERENCES replicas ON DELETE CASCADE,
    -- Tells a tunnel from the one before it, whose end must not delete this row.
    serial       bigint NOT NULL,
    -- Its holder is to close it.
    cut          boolean NOT NULL DEFAULT false
);
CREATE INDEX ON tunnels (replica_id);

-- +goose StatementBegin
CREATE FUNCTION tell_holder() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('berth', concat_ws(' ', 'tunnel', OLD.replica_id, OLD.workspace_id));
    RETURN NULL;
END
$$;
-- +goose StatementEnd
CREATE TRIGGER tell_holder AFTER UPDATE ON tunnels FOR EACH ROW WHEN (NEW.cut OR NEW.replica_id <> OLD.replica_id) EXECUTE FUNCTION tell_holder();

-- The App that the set-up page made.
CREATE TABLE github_app (
    single boolean PRIMARY KEY DEFAULT true CHECK (single),
    key_id integer NOT NULL REFERENCES data_keys,
    sealed bytea NOT NULL
);

-- ACME's accounts, certificates, keys and challenges, by certmagic's names.
CREATE TABLE certificates (
    name        text PRIMARY KEY,
    key_id      integer NOT NULL REFERENCES data_keys,
    sealed      bytea NOT NULL,
    modified_at timestamptz NOT NULL DEFAULT now()
);
