-- The rules for keeping keys current, which every fetcher shares. All run with their caller's
-- rights. `pgjwt-wasm keys` copies this file into pg_temp where the extension is older than 0.3.0,
-- so it must also work on 0.1.0's tables. A column that those lack is taken from an outer query.

CREATE FUNCTION jwt_due_issuers(as_of timestamptz DEFAULT pg_catalog.now())
RETURNS TABLE (issuer text, jwks_uri text)
LANGUAGE sql STABLE ROWS 5
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT due.*
  FROM (SELECT NULL::timestamptz, NULL::timestamptz) AS absent (checked_at, check_after), LATERAL (
    SELECT stored.issuer, stored.jwks_uri FROM @extschema@.jwt_issuers AS stored
    WHERE enabled AND stored.jwks_uri IS NOT NULL
      AND (checked_at IS NULL OR check_after IS NULL OR check_after <= as_of)
  ) AS due
  ORDER BY 1
$$;
COMMENT ON FUNCTION jwt_due_issuers(timestamptz) IS
  'The enabled issuers whose jwks_uri should be fetched now.';

CREATE FUNCTION _jwt_sync_header(headers bytea, name text) RETURNS text
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT string_agg(btrim(found[1], E' \t\r'), ', ')
  -- The headers of an interim reply, such as 103, come before the last status line.
  FROM regexp_replace(encode(headers, 'escape'), E'^.*\nHTTP/', '') AS final,
    regexp_matches(final, '^' || name || ':(.*)$', 'gin') AS found
$$;
COMMENT ON FUNCTION _jwt_sync_header(bytea, text) IS 'Internal: a header of an HTTP reply.';

-- Gives NULL unless it is like Sun, 06 Nov 1994 08:49:37 GMT. No value can raise an error.
CREATE FUNCTION _jwt_sync_date(headers bytea, name text) RETURNS timestamptz
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT (make_date(part[3]::integer, month, 1) + make_interval(
    days => part[1]::integer - 1,
    hours => part[4]::integer, mins => part[5]::integer, secs => part[6]::integer
  )) AT TIME ZONE 'UTC'
  FROM regexp_match(@extschema@._jwt_sync_header(headers, name),
    '^..., ([0-9]{2}) (...) ([1-9][0-9]{3}) ([0-9]{2}):([0-9]{2}):([0-9]{2}) GMT') AS part,
    array_position('{Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec}'::text[], part[2]) AS month
$$;
COMMENT ON FUNCTION _jwt_sync_date(bytea, text) IS 'Internal: the time in a header.';

-- RFC 9111 has the first of several values count, and a larger one count as 2^31.
CREATE FUNCTION _jwt_sync_age(headers bytea) RETURNS numeric
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT least(2147483648, coalesce(substring(age FROM '^([0-9]+)(?:,|$)')::numeric, 0))
  FROM @extschema@._jwt_sync_header(headers, 'age'::text) AS age
$$;
COMMENT ON FUNCTION _jwt_sync_age(bytea) IS 'Internal: the seconds that a reply spent in caches.';

-- While fetches succeed, the upper bound is how long a withdrawn key can stay trusted.
CREATE FUNCTION _jwt_sync_interval(headers bytea) RETURNS integer
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
  SELECT least(3600, greatest(0, coalesce(lifetime - @extschema@._jwt_sync_age(headers), 300)))
    ::integer
  FROM lower(@extschema@._jwt_sync_header(headers, 'cache-control'::text)) AS directives,
    substring(directives FROM '(?:^|[[:space:],])max-age="?([0-9]{1,20})') AS max_age,
    CAST(CASE
      WHEN directives ~ 'no-cache|no-store' THEN 0
      WHEN max_age IS NOT NULL THEN max_age::numeric
      -- An Expires that is no date means that the reply has expired.
      WHEN @extschema@._jwt_sync_header(headers, 'expires'::text) IS NOT NULL THEN coalesce(extract(
        epoch FROM @extschema@._jwt_sync_date(headers, 'expires'::text)
          - coalesce(@extschema@._jwt_sync_date(headers, 'date'::text), now())
      ), 0)
    END AS numeric) AS lifetime
$$;
COMMENT ON FUNCTION _jwt_sync_interval(bytea) IS
  'Internal: the seconds for which an HTTP reply may be kept.';

CREATE FUNCTION _jwt_sync_read(
  url text, status integer, headers bytea, body bytea, failure text, is_keys boolean,
  OUT document text, OUT error text
)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
DECLARE
  location text := @extschema@._jwt_sync_header(headers, 'location'::text);
BEGIN
  IF location ~ '^/(?!/)' THEN
    location := substring(url FROM '^.*?//[^/?#]*?(?=[/?#]|$)') || location;
  END IF;
  error := CASE
    WHEN failure <> '' THEN failure
    WHEN status IS DISTINCT FROM 200 THEN format('the server answered %s%s', status, CASE
      WHEN status IN (401, 403)
        THEN '. No credentials are sent, so fetch the keys yourself and add them as a key file'
      ELSE ', a redirect, which is not followed. If you trust its target, use that: '
        || left(regexp_replace(location, '//[^/]*@', '//'), 300)
    END)
    WHEN length(body) > 1048576 THEN 'the document is over the limit of 1048576 bytes'
  END;
  IF error IS NOT NULL THEN RETURN; END IF;

  BEGIN
    document := convert_from(
      substr(body, CASE substr(body, 1, 3) WHEN '\xefbbbf' THEN 4 ELSE 1 END), 'UTF8');
  EXCEPTION WHEN data_exception THEN
    error := 'the document is not UTF-8 text that this database can hold';
    RETURN;
  END;
  error := CASE
    WHEN coalesce(document, '') !~ '\S' THEN 'the document is empty'
    WHEN NOT is_keys THEN NULL
    -- Text around a PEM block is ignored, and an error page can show text that a stranger chose.
    WHEN document !~ '^\s*[[{]' AND (
      document ~ '^\s*<|</[A-Za-z]'
      OR @extschema@._jwt_sync_header(headers, 'content-type'::text) ~* 'html'
        AND document !~ '^\s*-----BEGIN'
    ) THEN 'the answer is a web page, and not a key document'
    WHEN EXISTS (
      SELECT FROM @extschema@.jwt_inspect_keys(document) WHERE usable AND key_type = 'oct'
    ) THEN 'the URL serves an HMAC secret, with which anyone could sign tokens'
  END;
END $$;
COMMENT ON FUNCTION _jwt_sync_read(text, integer, bytea, bytea, text, boolean) IS
  'Internal: the document in an HTTP reply, or why it is refused.';

CREATE FUNCTION jwt_store_reply(
  issuer text, jwks_uri text, status integer, headers bytea, body bytea, failure text DEFAULT NULL,
  min_interval integer DEFAULT 60, OUT outcome text, OUT error text, OUT next_in integer
)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  -- When the origin made this reply, by RFC 9111, 4.2.3. Date has only whole seconds.
  made_at CONSTANT timestamptz := date_trunc('second', least(
    @extschema@._jwt_sync_date(headers, 'date'::text),
    now() - make_interval(secs => @extschema@._jwt_sync_age(headers)::float8)
  ));
  held_as_of timestamptz;
  failed_at timestamptz;
  fetched text;
  detail text;
  recordable text[];
BEGIN
  BEGIN
    SELECT held.* INTO held_as_of, failed_at
    FROM (SELECT NULL::timestamptz, NULL::timestamptz, NULL::text)
      AS absent (keys_as_of, checked_at, last_error),
    LATERAL (
      SELECT keys_as_of,
        CASE WHEN last_error IS NOT NULL AND isfinite(checked_at) THEN checked_at END
      FROM @extschema@.jwt_issuers AS stored WHERE stored.issuer = $1 AND stored.jwks_uri = $2
    ) AS held;

    SELECT * INTO fetched, error
    FROM @extschema@._jwt_sync_read(jwks_uri, status, headers, body, failure, true);
    IF error IS NULL THEN
      -- An issuer that was removed or given another address meanwhile is left alone.
      UPDATE @extschema@.jwt_issuers AS stored SET keys = fetched
      WHERE stored.issuer = $1 AND stored.jwks_uri = $2 AND keys <> fetched;
      -- This undoes the update. A time in the future comes from a clock that was set back.
      IF FOUND AND made_at < held_as_of AND held_as_of <= clock_timestamp() THEN
        RAISE 'the reply is older than the stored keys, so it comes from a cache that lags';
      END IF;
      outcome := CASE WHEN FOUND THEN 'updated' ELSE 'unchanged' END;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    -- Only our own details are known not to quote the keys.
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    error := concat_ws('. ', SQLERRM, CASE SQLSTATE WHEN '22023' THEN nullif(detail, '') END);
  END;
  outcome := coalesce(outcome, 'failed');
  error := left(regexp_replace(rtrim(error, '.') COLLATE "C", '[^ -~]', '?', 'g'), 500);
  next_in := greatest(min_interval, 1, CASE
    WHEN error IS NULL THEN @extschema@._jwt_sync_interval(headers)
    -- It is twice the time since the last failure, so fetches that tokens cause do not lengthen it.
    ELSE least(
      2 * coalesce(extract(epoch FROM now() - failed_at), 0), 15 * min_interval::bigint, 900)
  END);

  -- Keys matter more than the record, so a role that cannot keep one still syncs.
  SELECT
    array_agg(attname || ' = ' || value)
      FILTER (WHERE has_column_privilege(attrelid, attnum, 'UPDATE')),
    CASE count(*) WHEN 0 THEN 'ALTER EXTENSION pgjwt_wasm UPDATE' END
  INTO recordable, detail
  FROM (VALUES
    ('checked_at', 'now()'),
    ('last_error', '$3'),
    ('check_after', 'now() + make_interval(secs => $4)'),
    ('keys_as_of', 'least(now(), greatest(keys_as_of, $5))')
  ) AS kept (name, value)
  JOIN pg_attribute ON attrelid = '@extschema@.jwt_issuers'::regclass AND attname = name
  WHERE name <> 'keys_as_of' OR error IS NULL;
  IF recordable @> '{checked_at = now(), last_error = $3}' THEN
    EXECUTE format(
      'UPDATE @extschema@.jwt_issuers SET %s WHERE issuer = ('
      '  SELECT issuer FROM @extschema@.jwt_issuers WHERE issuer = $1 AND jwks_uri = $2'
      '  FOR NO KEY UPDATE SKIP LOCKED)', array_to_string(recordable, ', ')
    ) USING issuer, jwks_uri, error, next_in, made_at;
  ELSE
    RAISE WARNING 'Outcomes are not recorded in the database: that needs %',
      coalesce(detail, 'GRANT UPDATE (checked_at, last_error) ON @extschema@.jwt_issuers');
  END IF;
END $$;
COMMENT ON FUNCTION jwt_store_reply(text, text, integer, bytea, bytea, text, integer) IS
  'Stores the keys in the reply from an issuer''s jwks_uri, if it is acceptable, '
  'and records the outcome.';
