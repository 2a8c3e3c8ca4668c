-- Run it as a superuser: psql --set=issuer=https://auth.example/ --file=schema.sql

CREATE SCHEMA jwt;
CREATE EXTENSION pgjwt_wasm_sync SCHEMA jwt CASCADE;
GRANT USAGE ON SCHEMA jwt TO PUBLIC;
REVOKE CREATE ON SCHEMA public FROM PUBLIC; -- The default from PostgreSQL 15.

-- The application connects as notes_app, which can read no table. Only a token gives it another role.
CREATE ROLE notes_app LOGIN;
CREATE ROLE notes_viewer;
CREATE ROLE notes_editor IN ROLE notes_viewer;
ALTER ROLE notes_app SET pgjwt_wasm.strict = on;
ALTER ROLE notes_app SET session_preload_libraries = pgjwt_wasm;
ALTER ROLE notes_app SET pgjwt_wasm.request_roles = 'notes_viewer, notes_editor';
GRANT EXECUTE ON FUNCTION jwt.jwt_accept_logout TO notes_app;

SELECT jwt.jwt_trust_provider(:'issuer', '{
  "audience": "notes",
  "require": ["exp", "sub"],
  "request": {
    "claim": ["groups"],
    "roles": [{"value": "editors", "role": "notes_editor"}],
    "otherwise": "notes_viewer"
  }
}');

CREATE TABLE tenants (id uuid PRIMARY KEY, name text NOT NULL);
ALTER TABLE tenants ENABLE ROW LEVEL SECURITY;
CREATE POLICY own_tenants ON tenants USING (id = ANY (jwt.jwt_claim_uuids('tenants')));

CREATE TABLE notes (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  tenant uuid NOT NULL REFERENCES tenants,
  author text NOT NULL DEFAULT jwt.jwt_subject(),
  body text NOT NULL CHECK (length(body) <= 500 AND body ~ '[^\s\u00A0\u2000-\u200B\u202F\u3000]'),
  form uuid, -- Each form on a page has a new id, so one that is sent twice adds one note.
  UNIQUE (tenant, form, body)
);
CREATE INDEX ON notes (tenant, id);
ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
CREATE POLICY own_tenants ON notes USING (tenant = ANY (jwt.jwt_claim_uuids('tenants')));
CREATE POLICY own_notes ON notes AS RESTRICTIVE FOR DELETE USING (author = jwt.jwt_subject());

GRANT SELECT ON tenants TO notes_viewer;
GRANT SELECT, DELETE ON notes TO notes_viewer;
-- The grant leaves out author, so that always comes from the token.
GRANT INSERT (tenant, form, body) ON notes TO notes_editor;

-- Revokes the caller's own sign-in. If the token names none, it revokes all their tokens so far.
CREATE FUNCTION sign_out() RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  SELECT jwt.jwt_revoke(
    jwt.jwt_issuer(), sid => sid, subject => CASE WHEN sid IS NULL THEN jwt.jwt_subject() END)
  FROM jwt.jwt_claim('sid') AS sid
$$;
