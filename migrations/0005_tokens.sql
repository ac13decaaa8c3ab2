-- +goose Up

ALTER TABLE grants
    ADD COLUMN name         text NOT NULL DEFAULT '',
    ADD COLUMN last_used_at timestamptz;
