\echo Use "ALTER EXTENSION pgjwt_wasm UPDATE" to load this file. \quit

-- The extension's schema may hold other roles' functions and operators, so each statement here
-- qualifies its names or has a search_path of its own. CREATE OR REPLACE keeps a function's owner
-- and grants. Do not GRANT or REVOKE on an existing object: PostgreSQL would record an
-- administrator's grants on that object as the extension's own, and pg_dump would leave them out.

-- Function bodies name the schema, so after a rename the old bodies and the new would disagree.
DO $$
DECLARE
  definition CONSTANT pg_catalog.text := pg_catalog.pg_get_functiondef(
    '@extschema@.jwt_distrust(pg_catalog.text)'::pg_catalog.regprocedure::pg_catalog.oid
  );
BEGIN
  IF pg_catalog.strpos(definition, 'DELETE FROM @extschema@.') OPERATOR(pg_catalog.=) 0 THEN
    RAISE object_not_in_prerequisite_state USING
      MESSAGE = 'the schema of pgjwt_wasm has been renamed',
      HINT = 'Give it its first name back, and update again.';
  END IF;
END $$;

-- From sql/trust-store.sql

CREATE OR REPLACE FUNCTION _jwt_check_issuer() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  -- An update that only records a fetch's outcome must succeed even if the stored keys are bad.
  IF TG_OP = 'UPDATE'
    AND (NEW.checked_at, NEW.last_error, NEW.check_after)
      IS DISTINCT FROM (OLD.checked_at, OLD.last_error, OLD.check_after)
    AND (NEW.issuer, NEW.keys, NEW.policy, NEW.jwks_uri, NEW.enabled, NEW.updated_at)
      = (OLD.issuer, OLD.keys, OLD.policy, OLD.jwks_uri, OLD.enabled, OLD.updated_at)
  THEN
    RETURN NEW;
  END IF;

  IF NEW.issuer IS NULL OR NEW.enabled IS NULL THEN
    RAISE invalid_parameter_value USING
      MESSAGE = 'issuer and enabled must not be NULL',
      DETAIL = 'The issuer '''' is for tokens that have no iss.';
  END IF;
  PERFORM @extschema@._jwt_check_trust(NEW.keys, NEW.policy);

  -- A new address is due to be fetched at once.
  IF TG_OP = 'UPDATE' AND NEW.jwks_uri IS DISTINCT FROM OLD.jwks_uri THEN
    NEW.check_after := NULL;
  END IF;
  IF TG_OP = 'UPDATE' OR NEW.updated_at IS NULL THEN
    NEW.updated_at := now();
  END IF;
  RETURN NEW;
END $$;

CREATE OR REPLACE FUNCTION jwt_trust(issuer text, keys text, policy jsonb, jwks_uri text DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  refusal text;
BEGIN
  -- The table's trigger only warns of a private key, so that a dump which holds one still restores.
  SELECT detail INTO refusal
  FROM @extschema@.jwt_inspect_keys(keys)
  WHERE starts_with(detail, 'This is a private key with the member priv');
  IF FOUND THEN
    RAISE invalid_parameter_value USING
      MESSAGE = 'the issuer''s keys include a private key',
      DETAIL = refusal;
  END IF;

  INSERT INTO @extschema@.jwt_issuers (issuer, keys, policy, jwks_uri)
  VALUES (jwt_trust.issuer, jwt_trust.keys, jwt_trust.policy, jwt_trust.jwks_uri)
  ON CONFLICT ON CONSTRAINT jwt_issuers_pkey DO UPDATE SET
    keys = jwt_trust.keys,
    policy = jwt_trust.policy,
    jwks_uri = jwt_trust.jwks_uri,
    checked_at = NULL,
    last_error = NULL,
    check_after = NULL;
END $$;

CREATE OR REPLACE FUNCTION jwt_trust(issuer text, keys jsonb, policy jsonb, jwks_uri text DEFAULT NULL)
RETURNS void
LANGUAGE sql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT @extschema@.jwt_trust(issuer, keys::text, policy, jwks_uri)
$$;

CREATE OR REPLACE FUNCTION jwt_distrust(issuer text) RETURNS boolean
LANGUAGE sql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
  WITH removed AS (
    DELETE FROM @extschema@.jwt_issuers AS trusted
    WHERE trusted.issuer = jwt_distrust.issuer
    RETURNING 1
  )
  SELECT EXISTS (SELECT FROM removed)
$$;

-- From sql/revocation.sql

CREATE OR REPLACE FUNCTION _jwt_spell_subject(subject text) RETURNS SETOF text
LANGUAGE sql IMMUTABLE STRICT ROWS 2
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT subject
  UNION
  SELECT CASE
    -- The pattern matches what the type uuid accepts, without braces or with them.
    WHEN subject COLLATE "C"
      ~* '^([0-9a-f]{4}(-?[0-9a-f]{4}){7}|[{][0-9a-f]{4}(-?[0-9a-f]{4}){7}[}])$'
    THEN subject::uuid::text
    ELSE subject
  END
$$;

CREATE OR REPLACE FUNCTION jwt_revoke(
  issuer text,
  jti text DEFAULT NULL,
  subject text DEFAULT NULL,
  until timestamptz DEFAULT 'infinity'
) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  IF issuer IS NULL OR until IS NULL OR (jti IS NULL AND subject IS NULL) THEN
    RAISE invalid_parameter_value USING
      MESSAGE = 'nothing to revoke',
      DETAIL = 'Give an issuer, and a jti, a sid or a subject. Until must not be NULL.';
  END IF;
  IF NOT EXISTS (
    SELECT FROM @extschema@.jwt_issuers AS trusted
    WHERE trusted.issuer = jwt_revoke.issuer
  ) THEN
    RAISE WARNING 'the revocation is for an issuer that is not in jwt_issuers'
      USING HINT = 'Check its spelling, final slash included.';
  END IF;

  INSERT INTO @extschema@.jwt_revocations (issuer, jti, subject, until)
  SELECT jwt_revoke.issuer, jwt_revoke.jti, NULL, jwt_revoke.until
  WHERE jwt_revoke.jti IS NOT NULL
  UNION ALL
  SELECT jwt_revoke.issuer, NULL, spelling, jwt_revoke.until
  FROM @extschema@._jwt_spell_subject(jwt_revoke.subject) AS spelling;
END $$;

CREATE OR REPLACE FUNCTION jwt_revoke(
  issuer text,
  sid @extschema@.jwt_sid,
  subject text DEFAULT NULL,
  until timestamptz DEFAULT 'infinity'
) RETURNS void
LANGUAGE sql
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT @extschema@.jwt_revoke(issuer, jti => 'sid=' || sid, subject => subject, until => until)
$$;

CREATE OR REPLACE FUNCTION jwt_accept_logout(logout_token text, client_id text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  key_errors CONSTANT text[] := '{no_matching_key,bad_signature,algorithm_not_allowed}';
  seconds_in_a_day CONSTANT integer := 86400;
  as_login record;
  trusted record;
  logout_policy jsonb;
  claims jsonb;
  sid text;
  sub text;
  signed_out_at timestamptz;
BEGIN
  IF coalesce(client_id, '') = '' THEN
    RAISE invalid_parameter_value USING MESSAGE = 'client_id must not be NULL or empty';
  END IF;

  -- Find the issuer's keys. Trying the token as a login waits for a new key to be fetched, and
  -- sees that key whatever this transaction's snapshot.
  as_login := @extschema@.jwt_authenticate(logout_token);
  IF as_login.error IN ('missing_token', 'token_too_large', 'malformed_token', 'unknown_issuer')
  THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: ' || as_login.error,
      DETAIL = as_login.detail;
  END IF;

  SELECT * INTO trusted
  FROM @extschema@.jwt_issuers
  WHERE enabled AND issuer = @extschema@.jwt_decode_payload(logout_token)->>'iss';

  -- If the login accepted the signature and the keys just read do not, the snapshot is too old.
  IF as_login.error <> ALL (key_errors)
    AND (@extschema@.jwt_validate(logout_token, trusted.keys, '{}'::jsonb, now())).error
      = ANY (key_errors)
    AND trusted.keys IS NOT NULL
  THEN
    RAISE serialization_failure USING
      MESSAGE = 'the issuer''s keys are newer than this transaction''s snapshot',
      HINT = 'Try again, in a new transaction.';
  END IF;

  -- Validate the token as OpenID Connect Back-Channel Logout requires.
  logout_policy := jsonb_strip_nulls(jsonb_build_object(
    'algorithms', trusted.policy->'algorithms',
    'leeway', trusted.policy->'leeway',
    'issuer', trusted.issuer,
    'audience', client_id,
    'require', '["iat", "exp", "jti"]'::jsonb,
    'claims', '{"events": {"http://schemas.openid.net/event/backchannel-logout": {}}}'::jsonb
  ));
  claims :=
    @extschema@.jwt_require(logout_token, trusted.keys, logout_policy, statement_timestamp());

  IF claims ? 'nonce' THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: invalid_claim',
      DETAIL = 'A logout token must not have a nonce.';
  END IF;
  IF jsonb_typeof(claims->'iat') <> 'number'
    OR ARRAY[jsonb_typeof(claims->'sid'), jsonb_typeof(claims->'sub')] && '{object,array,boolean}'
  THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: invalid_claim',
      DETAIL = 'A logout token''s iat must be a number, and its sid and sub strings.';
  END IF;
  sid := nullif(claims->>'sid', '');
  sub := nullif(claims->>'sub', '');
  IF sid IS NULL AND sub IS NULL THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: missing_claim',
      DETAIL = 'A logout token must have a sid or a sub.';
  END IF;

  -- The revocation is dated by the token's iat, so that a late or repeated logout token does not
  -- end a later sign-in. The date is kept between 1970 and a day from now.
  signed_out_at := to_timestamp(least(
    greatest((claims->'iat')::numeric, 0),
    extract(epoch FROM now()) + seconds_in_a_day
  ));

  -- Revoke the sign-in, or else the subject. Each row's id is a hash of what the row revokes, so a
  -- repeated logout token adds no row. A subject can sign out again, so its hash includes the iat.
  WITH revoked (jti, subject, issued_at) AS (
    SELECT 'sid=' || sid, NULL, NULL
    WHERE sid IS NOT NULL
    UNION ALL
    SELECT NULL, spelling, claims->>'iat'
    FROM @extschema@._jwt_spell_subject(sub) AS spelling
    WHERE sid IS NULL
  )
  INSERT INTO @extschema@.jwt_revocations (issuer, jti, subject, revoked_at, id)
  SELECT trusted.issuer, jti, subject, signed_out_at, encode(substr(hash, 1, 16), 'hex')::uuid
  FROM revoked,
    format('%L %L %L %L', trusted.issuer, jti, subject, issued_at) AS description,
    sha256(convert_to(description, getdatabaseencoding())) AS hash
  ON CONFLICT DO NOTHING;
END $$;

CREATE OR REPLACE FUNCTION jwt_prune_revocations() RETURNS bigint
LANGUAGE sql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
  -- The state is 'disabled' where track_activities is off. Such a connection may be running a
  -- statement that is as old as the connection, unless it waits for its client with no snapshot.
  WITH running_statements (began_at) AS (
    SELECT CASE state WHEN 'disabled' THEN backend_start ELSE greatest(query_start, xact_start) END
    FROM pg_stat_activity
    WHERE datname = current_database()
      AND backend_type = 'client backend'
      AND pid <> pg_backend_pid()
      AND (
        state IN ('active', 'fastpath function call')
        OR state = 'disabled'
          AND (wait_event IS DISTINCT FROM 'ClientRead' OR backend_xmin IS NOT NULL)
      )
  ),
  deleted AS (
    DELETE FROM @extschema@.jwt_revocations
    WHERE until <= (SELECT least(now(), min(began_at)) FROM running_statements)
    RETURNING 1
  )
  SELECT count(*) FROM deleted
$$;

-- From sql/request.sql

CREATE OR REPLACE FUNCTION _jwt_list_objects() RETURNS text[]
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET quote_all_identifiers = off
SET jit = off
AS $$
BEGIN
  RETURN ARRAY(
    SELECT format('CLOSE %I -- %s', name, encode(timestamptz_send(creation_time), 'hex'))
    FROM pg_cursor()
    WHERE is_holdable

    UNION ALL
    SELECT format('DEALLOCATE %I -- %s', name, encode(timestamptz_send(prepare_time), 'hex'))
    FROM pg_prepared_statement()
    WHERE from_sql

    UNION ALL
    SELECT format('UNLISTEN %I', channel)
    FROM pg_listening_channels() AS channel

    -- Default privileges in the temporary schema have no DROP. They go when the last is revoked.
    UNION ALL
    SELECT DISTINCT format(
      'ALTER DEFAULT PRIVILEGES FOR ROLE %s IN SCHEMA %s REVOKE ALL ON %s FROM %s',
      defaclrole::regrole,
      defaclnamespace::regnamespace,
      '{"r": "TABLES", "S": "SEQUENCES", "f": "FUNCTIONS", "T": "TYPES"}'::jsonb
        ->> defaclobjtype::text,
      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    )
    FROM pg_default_acl, aclexplode(defaclacl)
    WHERE defaclnamespace = nullif(pg_my_temp_schema(), 0)

    -- Temporary objects. DROP has its own spelling for statistics and for an aggregate of (*).
    UNION ALL
    SELECT format(
      'DROP %s IF EXISTS %s CASCADE -- %s.%s',
      replace(type, 'statistics object', 'statistics'),
      CASE type WHEN 'aggregate' THEN regexp_replace(identity, '[(][)]$', '(*)') ELSE identity END,
      classid,
      objid
    )
    FROM pg_depend AS in_schema, pg_identify_object(classid, objid, 0)
    WHERE (refclassid, refobjid) = ('pg_namespace'::regclass, pg_my_temp_schema())
      AND classid <> 'pg_default_acl'::regclass
      -- An internal part of another object, such as an identity column's sequence, has no DROP.
      AND NOT EXISTS (
        SELECT FROM pg_depend AS part
        WHERE (part.classid, part.objid, part.objsubid, part.deptype)
          = (in_schema.classid, in_schema.objid, 0, 'i')
      )
  );
END $$;

CREATE OR REPLACE FUNCTION _jwt_restore_objects(earlier text[]) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET client_min_messages = error
AS $$
DECLARE
  present CONSTANT text[] := @extschema@._jwt_list_objects();
  -- Temporary objects are compared by their OIDs, so that one which the request renamed is kept.
  oids_pattern CONSTANT text := '^DROP .* ([0-9.]+)$';
  earlier_oids CONSTANT text[] := ARRAY(
    SELECT substring(entry FROM oids_pattern)
    FROM unnest(earlier) AS entry
    WHERE entry LIKE 'DROP %'
  );
  removal text;
BEGIN
  -- Remove what the request made.
  FOREACH removal IN ARRAY present LOOP
    CONTINUE WHEN removal = ANY (earlier)
      OR substring(removal FROM oids_pattern) = ANY (earlier_oids);
    IF removal LIKE 'DROP %' AND earlier_oids = '{}' THEN
      DISCARD TEMP; -- Unlike DROP, DISCARD fires no event trigger.
      EXIT; -- Temporary objects come last in the list.
    END IF;
    EXECUTE removal;
  END LOOP;

  -- Listen again on each channel that the request stopped listening on.
  FOREACH removal IN ARRAY earlier LOOP
    IF removal LIKE 'UNLISTEN %' AND removal <> ALL (present) THEN
      EXECUTE substr(removal, length('UN') + 1);
    END IF;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION _jwt_list_locks() RETURNS text[]
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET client_min_messages = error
SET log_min_messages = error
AS $$
DECLARE
  locks text[] := '{}';
  call_suffix text;
  was_held boolean;
BEGIN
  FOR call_suffix IN
    SELECT CASE mode WHEN 'ShareLock' THEN '_shared' ELSE '' END
      -- objsubid is 1 if the lock's key is a bigint, and 2 if the key is two integers.
      || CASE objsubid
        WHEN 1 THEN format('(%L::bigint)', classid::bigint << 32 | objid::bigint)
        ELSE format('(%L::integer, %L::integer)', classid::integer, objid::integer)
      END
    FROM pg_locks
    WHERE locktype = 'advisory' AND pid = pg_backend_pid() AND objsubid IN (1, 2)
  LOOP
    -- No view shows how often a lock was taken, so count how often it can be released. Meanwhile
    -- a transaction-level lock keeps other sessions from taking it.
    EXECUTE 'SELECT pg_advisory_xact_lock' || call_suffix;
    LOOP
      EXECUTE 'SELECT pg_advisory_unlock' || call_suffix INTO was_held;
      EXIT WHEN NOT was_held;
      locks := locks || call_suffix;
    END LOOP;
  END LOOP;

  -- Take back what the counting released.
  FOREACH call_suffix IN ARRAY locks LOOP
    EXECUTE 'SELECT pg_advisory_lock' || call_suffix;
  END LOOP;

  -- Rolling this block back releases its transaction-level locks, and keeps the session-level ones.
  RAISE SQLSTATE 'JWT00';
EXCEPTION WHEN SQLSTATE 'JWT00' THEN
  RETURN locks;
END $$;

CREATE OR REPLACE FUNCTION _jwt_restore_locks(earlier text[]) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  call_suffix text;
  is_held boolean;
BEGIN
  -- Transaction-level locks keep other sessions out while the session-level ones are released.
  FOREACH call_suffix IN ARRAY earlier LOOP
    EXECUTE 'SELECT pg_try_advisory_xact_lock' || call_suffix INTO is_held;
    IF NOT is_held THEN
      RAISE lock_not_available USING MESSAGE =
        'a request released an advisory lock of its connection, and another session has taken it';
    END IF;
  END LOOP;

  PERFORM pg_advisory_unlock_all();
  FOREACH call_suffix IN ARRAY earlier LOOP
    EXECUTE 'SELECT pg_advisory_lock' || call_suffix;
  END LOOP;
END $$;

-- From sql/privileges.sql

CREATE OR REPLACE FUNCTION _jwt_closed_objects() RETURNS TABLE (
  catalog oid,
  object oid,
  column_number integer,
  kind text,
  name text,
  is_internal boolean,
  owner oid,
  privileges aclitem[]
)
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  -- Types are spelled as in pg_type.typname, which no setting affects: _text is text[].
  WITH open_functions (signature) AS (
    VALUES
      -- These work only on their arguments.
      ('jwt_decode_header(text)'),
      ('jwt_decode_payload(text)'),
      ('jwt_inspect_keys(jsonb)'),
      ('jwt_inspect_keys(text)'),
      ('jwt_inspect_trust_file(bytea)'),
      ('jwt_public_keys(jsonb)'),
      ('jwt_public_keys(text)'),
      ('jwt_require(text, jsonb, jsonb, timestamptz)'),
      ('jwt_require(text, text, jsonb, timestamptz)'),
      ('jwt_secret(bytea, bool)'),
      ('jwt_secret(text, bool)'),
      ('jwt_sign(jsonb, jsonb, text, jsonb)'),
      ('jwt_sign(jsonb, text, text, jsonb)'),
      ('jwt_validate(text, jsonb, jsonb, timestamptz)'),
      ('jwt_validate(text, text, jsonb, timestamptz)'),
      ('jwt_verify(text, jsonb, text)'),
      ('jwt_verify(text, text, text)'),
      ('jwt_verify_bytes(bytea, bytea, jsonb, text)'),
      ('jwt_verify_bytes(bytea, bytea, text, text)'),
      ('jwt_verify_ed25519(text, jsonb)'),
      ('jwt_verify_ed25519(text, text)'),
      ('jwt_verify_rs256(text, jsonb)'),
      ('jwt_verify_rs256(text, text)'),

      -- Logins and requests, and what a connection may know about itself.
      ('jwt_authenticate(text)'),
      ('jwt_begin(text)'),
      ('jwt_claim(_text)'),
      ('jwt_claim_array(_text)'),
      ('jwt_claim_uuid(_text)'),
      ('jwt_claim_uuids(_text)'),
      ('jwt_claims()'),
      ('jwt_has_claim(text, _text)'),
      ('jwt_has_scope(text)'),
      ('jwt_issuer()'),
      ('jwt_lease(text)'),
      ('jwt_login(text, bool)'),
      ('jwt_logout()'),
      ('jwt_release()'),
      ('jwt_subject()'),
      ('jwt_subject_uuid()'),
      ('jwt_version()'),

      -- These run with their caller's rights, so they reach the trust store only if the caller can.
      ('_jwt_sync_check_metadata(text, text, text, text)'),
      ('_jwt_sync_discover(text, text, jsonb, text)'),
      ('_jwt_sync_header(bytea, text)'),
      ('_jwt_sync_interval(bytea)'),
      ('_jwt_sync_read(text, int4, bytea, bytea, text, bool)'),
      ('jwt_due_issuers(timestamptz)'),
      ('jwt_revoke(text, jwt_sid, text, timestamptz)'),
      ('jwt_store_reply(text, text, int4, bytea, bytea, text, int4)')
  ),
  extension AS (
    SELECT tableoid AS catalog, oid, extnamespace
    FROM pg_extension
    WHERE extname = 'pgjwt_wasm'
  ),
  member_functions AS (
    SELECT pg_proc.tableoid AS catalog, pg_proc.oid, proname, prokind, proowner, proacl,
      ARRAY(
        SELECT (SELECT typname FROM pg_type WHERE pg_type.oid = argument.type)
        FROM unnest(proargtypes::oid[]) WITH ORDINALITY AS argument (type, number)
        ORDER BY argument.number
      ) AS argument_types
    FROM extension
    JOIN pg_depend ON (refclassid, refobjid, deptype) = (extension.catalog, extension.oid, 'e')
    JOIN pg_proc ON (pg_proc.tableoid, pg_proc.oid) = (classid, objid)
  )

  -- A row for each table, with the column number 0, and a row for each of its columns.
  SELECT
    store.tableoid AS catalog,
    store.oid AS object,
    part.number AS column_number,
    'TABLE' AS kind,
    store.oid::regclass::text AS name,
    false AS is_internal,
    relowner AS owner,
    part.acl AS privileges
  FROM extension
  JOIN pg_class AS store
    ON relnamespace = extnamespace AND relname IN ('jwt_issuers', 'jwt_revocations')
  CROSS JOIN LATERAL (
    SELECT 0, relacl
    UNION ALL
    SELECT attnum, attacl FROM pg_attribute WHERE attrelid = store.oid AND NOT attisdropped
  ) AS part (number, acl)

  UNION ALL
  SELECT
    catalog,
    oid AS object,
    0 AS column_number,
    CASE prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END AS kind,
    oid::regprocedure::text AS name,
    proname ~ '^_' AS is_internal,
    proowner AS owner,
    coalesce(proacl, acldefault('f', proowner)) AS privileges
  FROM member_functions
  WHERE format('%s(%s)', proname, array_to_string(argument_types, ', '))
    NOT IN (SELECT signature FROM open_functions)

  ORDER BY name, column_number
$$;

CREATE OR REPLACE FUNCTION _jwt_guard_schema() RETURNS event_trigger
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
AS $$
BEGIN
  IF EXISTS (
    SELECT FROM pg_extension
    WHERE extname = 'pgjwt_wasm' AND extnamespace IS DISTINCT FROM to_regnamespace('@extschema@')
  ) THEN
    RAISE dependent_objects_still_exist USING
      MESSAGE = 'cannot rename schema @extschema@, because pgjwt_wasm is installed in it',
      DETAIL = 'The extension''s functions find its tables by the schema''s name.',
      HINT = 'Create a schema with the new name, and move the other objects to it.';
  END IF;
END $$;
