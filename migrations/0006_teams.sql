-- +goose Up

ALTER TABLE teams ADD COLUMN monthly_budget double precision;

ALTER TABLE grants
    DROP CONSTRAINT grants_kind_check,
    ADD CHECK (kind IN ('session', 'token', 'oidc')),
    -- If set, the only team in which it works.
    ADD COLUMN team_id uuid REFERENCES teams ON DELETE CASCADE;

CREATE INDEX ON members (team_id);

CREATE TABLE invitations (
    id         uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    team_id    uuid NOT NULL REFERENCES teams ON DELETE CASCADE,
    login      text NOT NULL,
    role       text NOT NULL,
    invited_by uuid NOT NULL,
    expires_at timestamptz NOT NULL,
    UNIQUE (login, team_id),
    FOREIGN KEY (invited_by, team_id) REFERENCES members ON DELETE CASCADE
);

-- The team that an issuer's tenant claim leads to.
CREATE TABLE tenants (
    issuer  text NOT NULL,
    tenant  text NOT NULL,
    team_id uuid NOT NULL REFERENCES teams ON DELETE CASCADE,
    PRIMARY KEY (issuer, tenant)
);

-- Who has come into a team by such a claim, so that it does not bring back someone who was removed.
CREATE TABLE tenant_arrivals (
    user_id uuid NOT NULL REFERENCES users ON DELETE CASCADE,
    team_id uuid NOT NULL REFERENCES teams ON DELETE CASCADE,
    PRIMARY KEY (user_id, team_id)
);

-- The subject is a workspace or a conversation.
CREATE TABLE shares (
    subject_id uuid NOT NULL,
    user_id    uuid NOT NULL,
    team_id    uuid NOT NULL,
    level      text NOT NULL,
    PRIMARY KEY (subject_id, user_id),
    FOREIGN KEY (user_id, team_id) REFERENCES members ON DELETE CASCADE
);
CREATE INDEX ON shares (user_id, team_id);

CREATE UNLOGGED TABLE auth_failures (
    address    text PRIMARY KEY,
    recent     timestamptz[] NOT NULL,
    locked     boolean NOT NULL DEFAULT false,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON auth_failures (expires_at);

CREATE INDEX ON audit USING brin (at);

-- announce(type, audience column, id column) tells every replica of a change,
-- once it is committed. As a trigger, no way of making the change can forget to.
-- +goose StatementBegin
CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    changed jsonb := coalesce(to_jsonb(NEW), to_jsonb(OLD));
BEGIN
    PERFORM pg_notify('berth', concat_ws(' ', TG_ARGV[0], changed->>TG_ARGV[1], changed->>TG_ARGV[2]));
    RETURN NULL;
END
$$;
-- +goose StatementEnd

CREATE TRIGGER announce AFTER UPDATE ON workspaces FOR EACH ROW
    WHEN (to_jsonb(OLD) - 'driven_at' - 'look_at' <> to_jsonb(NEW) - 'driven_at' - 'look_at')
    EXECUTE FUNCTION announce('workspace', 'team_id', 'id');
CREATE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON approvals FOR EACH ROW EXECUTE FUNCTION announce('approval', 'user_id', 'id');
CREATE TRIGGER announce AFTER INSERT OR DELETE ON alarms FOR EACH ROW EXECUTE FUNCTION announce('alarm', 'user_id', 'id');
CREATE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON credentials FOR EACH ROW EXECUTE FUNCTION announce('credential', 'user_id', 'name');
CREATE TRIGGER announce AFTER DELETE OR UPDATE OF expires_at ON grants FOR EACH ROW EXECUTE FUNCTION announce('access', 'user_id');
CREATE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON members FOR EACH ROW EXECUTE FUNCTION announce('access', 'user_id');
CREATE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON shares FOR EACH ROW EXECUTE FUNCTION announce('access', 'user_id');
