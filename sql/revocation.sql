-- The functions that add revocations, and the one that deletes them.
-- A revoked sign-in is stored in the column jti, as 'sid=' followed by the sign-in's id.

-- A UUID has many spellings. A login looks up its subject as the token spells it and in the
-- standard spelling, so a revocation is stored under both the given spelling and the standard one.
CREATE FUNCTION _jwt_spell_subject(subject text) RETURNS SETOF text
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
COMMENT ON FUNCTION _jwt_spell_subject(text) IS
  'Internal: a subject, and its standard spelling if it is a UUID.';

CREATE FUNCTION jwt_revoke(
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
    WHERE trusted.issuer = jwt_revoke.issuer AND NOT policy ? 'template'
  ) AND @extschema@._jwt_find_template(issuer) IS NULL THEN
    RAISE WARNING 'the revocation is for an issuer that is not in jwt_issuers' USING HINT =
      'Check its spelling, final slash included. For a template, give the token''s own iss.';
  END IF;

  INSERT INTO @extschema@.jwt_revocations (issuer, jti, subject, until)
  SELECT jwt_revoke.issuer, jwt_revoke.jti, NULL, jwt_revoke.until
  WHERE jwt_revoke.jti IS NOT NULL
  UNION ALL
  SELECT jwt_revoke.issuer, NULL, spelling, jwt_revoke.until
  FROM @extschema@._jwt_spell_subject(jwt_revoke.subject) AS spelling;
END $$;
COMMENT ON FUNCTION jwt_revoke(text, text, text, timestamptz) IS
  'Revokes a token by its jti, or all that a subject has been issued so far.';

-- Two overloads must differ in their types. With this domain, a call that passes text reaches the
-- overload below only if the call names the argument sid.
CREATE DOMAIN jwt_sid AS text;
COMMENT ON DOMAIN jwt_sid IS 'The id of a sign-in, for jwt_revoke.';

-- This overload is open to all and runs with its caller's rights, so a grant on the overload for
-- jti covers both.
CREATE FUNCTION jwt_revoke(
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
COMMENT ON FUNCTION jwt_revoke(text, @extschema@.jwt_sid, text, timestamptz) IS
  'Revokes the tokens of one sign-in, by their sid or session_id.';

CREATE FUNCTION jwt_accept_logout(logout_token text, client_id text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  key_errors CONSTANT text[] := '{no_matching_key,bad_signature,algorithm_not_allowed}';
  max_clock_skew CONSTANT integer := 300;
  as_login record;
  unverified jsonb;
  iss text;
  trusted record;
  logout_policy jsonb;
  claims jsonb;
  lacking text;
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

  -- As in a login, the exact name wins. It sorts before every template that fits it.
  unverified := @extschema@.jwt_decode_payload(logout_token);
  iss := unverified->>'iss';
  SELECT CASE WHEN enabled THEN keys END AS keys, policy, issuer INTO trusted
  FROM @extschema@.jwt_issuers
  WHERE issuer >= iss AND (
    issuer = iss
    OR enabled AND policy ? 'template' AND @extschema@._jwt_template_value(issuer, iss)
      = unverified #>> ARRAY(SELECT jsonb_array_elements_text(policy #> '{template,claim}'))
  )
  ORDER BY issuer
  LIMIT 1;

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

  -- Validate the token as OpenID Connect Back-Channel Logout requires. Its subject and sign-in are
  -- mapped as an access token's are, or the revocation would match none of those.
  logout_policy := jsonb_build_object(
    'issuer', coalesce(trusted.issuer, ''),
    'audience', client_id,
    'require', '[]'::jsonb,
    'claims', '{"events": {"http://schemas.openid.net/event/backchannel-logout": {}}}'::jsonb
  ) || (
    SELECT coalesce(jsonb_object_agg(key, value), '{}')
    FROM (
      SELECT * FROM jsonb_each(trusted.policy) WHERE key IN ('algorithms', 'leeway', 'template')
      UNION ALL
      SELECT 'map', jsonb_object_agg(name, entry)
      FROM (VALUES
        ('sub', trusted.policy #> '{map,sub}'),
        ('sid', coalesce(trusted.policy #> '{map,sid}', trusted.policy #> '{map,session_id}'))
      ) AS entries (name, entry)
      WHERE entry IS NOT NULL
      HAVING count(*) > 0
    ) AS inherited
  );
  claims :=
    @extschema@.jwt_require(logout_token, trusted.keys, logout_policy, statement_timestamp());

  SELECT min(name) INTO lacking FROM unnest('{exp,iat,jti}'::text[]) AS name
  WHERE claims->>name IS NULL;
  IF lacking IS NOT NULL THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: missing_claim',
      DETAIL = format('The logout token has no %s, which OpenID requires of one.', lacking);
  END IF;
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
      DETAIL = CASE WHEN logout_policy ? 'map'
        THEN 'The logout token has no sid and no sub once the policy''s map is applied to it.'
        ELSE 'A logout token must have a sid or a sub.'
      END;
  END IF;

  -- The revocation is dated by the token's iat, so that a late or repeated logout token does not
  -- end a later sign-in. A date in the future would refuse the user's new sign-ins until then.
  IF (claims->'iat')::numeric - coalesce((trusted.policy->'leeway')::numeric, 0)
    > extract(epoch FROM statement_timestamp()) + max_clock_skew
  THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: not_yet_valid',
      DETAIL = 'The logout token''s iat is over 5 minutes ahead, beyond the policy''s leeway.';
  END IF;
  signed_out_at := to_timestamp(greatest((claims->'iat')::numeric, 0));

  -- Revoke the sign-in, or else the subject. Each row's id is a hash of what the row revokes, so a
  -- repeated logout token adds no row. A subject can sign out again, so its hash includes the iat.
  BEGIN
    WITH revoked (jti, subject, issued_at) AS (
      SELECT 'sid=' || sid, NULL, NULL
      WHERE sid IS NOT NULL
      UNION ALL
      SELECT NULL, spelling, claims->>'iat'
      FROM @extschema@._jwt_spell_subject(sub) AS spelling
      WHERE sid IS NULL
    )
    INSERT INTO @extschema@.jwt_revocations (issuer, jti, subject, revoked_at, id)
    SELECT iss, jti, subject, signed_out_at, encode(substr(hash, 1, 16), 'hex')::uuid
    FROM revoked,
      format('%L %L %L %L', iss, jti, subject, issued_at) AS description,
      sha256(convert_to(description, getdatabaseencoding())) AS hash
    ON CONFLICT DO NOTHING;
  EXCEPTION WHEN program_limit_exceeded THEN
    RAISE invalid_authorization_specification USING
      MESSAGE = 'invalid token: invalid_claim',
      DETAIL = format(
        'The logout token''s %s is too long. With the issuer, the limit is about 2,700 bytes.',
        CASE WHEN sid IS NULL THEN 'sub' ELSE 'sid' END
      );
  END;
END $$;
COMMENT ON FUNCTION jwt_accept_logout(text, text) IS
  'Verifies an OpenID back-channel logout token, and revokes its sign-in, or else its subject.';

-- A statement judges expiry by the time at which it began. To a statement that began before a
-- revocation's until, the token has not yet expired, so the row must outlast that statement. It
-- must outlast the longest grace too, since a request may go on for that long after the expiry.
CREATE FUNCTION _jwt_prune_batch(max_rows integer) RETURNS bigint
LANGUAGE sql
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
SET jit = off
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
  longest (grace) AS (
    SELECT make_interval(secs => coalesce(max((policy #> '{request,grace}')::float8), 0))
    FROM @extschema@.jwt_issuers
  ),
  spent AS (
    SELECT ctid FROM @extschema@.jwt_revocations
    WHERE until <= (SELECT least(now(), min(began_at)) FROM running_statements) - (TABLE longest)
      AND until < 'infinity'
    ORDER BY until
    LIMIT max_rows
    FOR UPDATE SKIP LOCKED
  ),
  deleted AS (
    DELETE FROM @extschema@.jwt_revocations WHERE ctid = ANY (ARRAY(TABLE spent)) RETURNING 1
  )
  SELECT count(*) FROM deleted
$$;
COMMENT ON FUNCTION _jwt_prune_batch(integer) IS
  'Internal: deletes up to this many spent revocations, or all for NULL, and gives their count.';

CREATE FUNCTION jwt_prune_revocations() RETURNS bigint
LANGUAGE sql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
AS $$ SELECT @extschema@._jwt_prune_batch(NULL::integer) $$;
COMMENT ON FUNCTION jwt_prune_revocations() IS
  'Deletes the revocations whose until has passed, and gives their count.';
