-- OpenID Connect Discovery and RFC 8414, for `pgjwt-wasm keys add` and jwt_trust_provider. It
-- fetches nothing itself. What key-sync.sql says of rights and of pg_temp holds here too.

-- Gives NULL if a discovery document at `url` may name this issuer and this jwks_uri. The fetcher
-- applies the rule of HTTPS, since only it knows how it will read an address.
CREATE FUNCTION _jwt_sync_check_metadata(url text, named text, jwks_uri text, stated text)
RETURNS text
LANGUAGE sql IMMUTABLE
SET search_path = pg_catalog, pg_temp
SET standard_conforming_strings = on
AS $$
  SELECT CASE
    -- Both spellings share one discovery URL, and the document's is the one in the tokens.
    WHEN NOT coalesce(stated = named, regexp_replace(named, '/$', '') = issuer_url)
      THEN 'other_issuer'
    WHEN jwks_uri COLLATE "C" !~* '^https?://[!-~]+$'
      THEN 'the URL must use HTTPS, and be printable ASCII'
    -- This machine has endless spellings, so these are the hosts that no URL parser takes for it:
    -- a name, four plain numbers, and an IPv6 address that does not start with 0.
    WHEN keys_host ~ '(^|[.])(?!localhost[.]?$|0x)[0-9]*[-a-z_][-a-z0-9_]*[.]?$'
      OR keys_host ~ '^(?!127[.])[1-9][0-9]*([.][0-9]+){3}$'
      OR keys_host ~ '^\[0*[1-9a-f]' THEN NULL
    WHEN own_host = keys_host OR own_host ~ '^(localhost|127([.][0-9]+){3}|\[::1\])$' THEN NULL
    ELSE 'it points at this machine or has an unusual host, and the issuer is remote'
  END
  FROM CAST('^https?://([-a-z0-9_.]+|\[[0-9a-f:.]+\])(?::[0-9]*)?(?:[/?#]|$)' AS text) AS host,
    substring(lower(url COLLATE "C") FROM host) AS own_host,
    substring(lower(jwks_uri COLLATE "C") FROM host) AS keys_host,
    regexp_replace(
      regexp_replace(url, '[?#].*', ''),
      '/[.]well-known/(openid-configuration|oauth-authorization-server)(?=/|$)', ''
    ) AS base_url,
    regexp_replace(base_url, '/$', '') AS issuer_url
$$;
COMMENT ON FUNCTION _jwt_sync_check_metadata(text, text, text, text) IS
  'Internal: why a discovery document is refused.';

-- Finds an issuer's keys from its URL, a discovery URL or a JWKS URL. While it gives a next_url,
-- fetch that, and call it again with `replies` extended by {url: {status, headers, body, failure}}.
-- The headers and the body are base64. An error that comes with an issuer is a document that named
-- that one. `replies` starts as {"has_template": BOOLEAN}, which says whether the token policy has
-- a template. As a parameter that would make a new function, and an update would lose its grants.
CREATE FUNCTION _jwt_sync_discover(
  url text,
  stated text,
  replies jsonb,
  issuer_option text,
  OUT next_url text,
  OUT issuer text,
  OUT jwks_uri text,
  OUT keys text,
  OUT error text
)
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
AS $$
DECLARE
  has_template CONSTANT boolean := replies @> '{"has_template": true}';
  openid CONSTANT text := '/.well-known/openid-configuration';
  oauth CONSTANT text := '/.well-known/oauth-authorization-server';
  -- As in Entra ID's documents for many tenants.
  placeholder CONSTANT text := '([{]|%7B)([-A-Za-z0-9_]*tenant[-A-Za-z0-9_]*|tid)([}]|%7D)';
  needs_template CONSTANT text :=
    'The issuer is a template for many tenants, and no token has it as its iss. '
    'Add each tenant that you trust, with its id in place of the {...}. '
    'Or, to trust every tenant, add to the policy: "template": {"claim": ["tid"]}.';
  advice CONSTANT text :=
    format('If this is a JWKS URL, add %s with the tokens'' iss.', issuer_option);
  -- The origin, the path and the query, as they were typed: a name is compared letter for letter.
  parts CONSTANT text[] := regexp_match(url, '^([A-Za-z][-+.A-Za-z0-9]*://[^/?#]*)([^?#]*)([^#]*)');
  path CONSTANT text := regexp_replace(parts[2], '/$', '');
  is_metadata_url CONSTANT boolean :=
    parts[2] ~ '/[.]well-known/(openid-configuration|oauth-authorization-server)(/|$)';
  is_document CONSTANT boolean := is_metadata_url
    OR coalesce(regexp_replace(stated, '/$', '') <> regexp_replace(url, '/$', ''), false);
  place text;
  reply jsonb;
  status integer;
  answer record;
  metadata jsonb;
  around text[];
  named text;
  failed_status integer;
BEGIN
  error := CASE
    WHEN parts IS NULL THEN 'The address is not a URL.'
    WHEN NOT has_template AND (url ~* placeholder OR stated ~* placeholder) THEN needs_template
    WHEN has_template AND (url ~ '[{}]' OR url ~* placeholder) THEN
      'The address has a placeholder, and no token fills one in. Give the address that serves '
      'all tenants, such as https://login.microsoftonline.com/organizations/v2.0.'
  END;
  IF error IS NOT NULL THEN
    RETURN;
  END IF;

  -- An address that serves no document may belong to an issuer of another name, as behind a proxy.
  FOR place IN
    SELECT url WHERE is_document
    UNION ALL
    SELECT parts[1] || spot || parts[3]
    FROM unnest(ARRAY[path || openid, oauth || path, path || oauth, openid || path]) AS spot
    WHERE NOT is_metadata_url
  LOOP
    reply := replies->place;
    IF reply IS NULL THEN
      next_url := place;
      error := NULL;
      RETURN;
    END IF;
    status := reply->>'status';
    answer := @extschema@._jwt_sync_read(place, status, decode(reply->>'headers', 'base64'),
      decode(reply->>'body', 'base64'), reply->>'failure', false);
    BEGIN
      metadata := answer.document;
    EXCEPTION WHEN data_exception OR statement_too_complex THEN
      metadata := NULL;
    END;

    -- Some key sets repeat their issuer's metadata.
    IF jsonb_typeof(metadata->'issuer') = 'string' AND jsonb_typeof(metadata->'jwks_uri') = 'string'
      AND NOT metadata ? 'keys'
    THEN
      issuer := metadata->>'issuer';
      jwks_uri := metadata->>'jwks_uri';
      -- The document under /common/v2.0 may name /{tenantid}/v2.0. A placeholder in the host
      -- would let one site speak for others, so such a name must be stated.
      named := issuer;
      around := regexp_match(issuer, '^([^{}/]*//[^{}/]*/[^{}]*)[{][^{}]+[}]([^{}]*)$');
      IF has_template AND stated IS NULL AND around IS NOT NULL THEN
        named := concat(
          around[1],
          substring(substr(url, length(around[1]) + 1) COLLATE "C" FROM '^[-A-Za-z0-9_.]+'),
          around[2]
        );
      END IF;
      error := @extschema@._jwt_sync_check_metadata(place, named, jwks_uri, stated);
      IF NOT has_template AND issuer ~* placeholder THEN
        error := needs_template;
      ELSIF error <> 'other_issuer' THEN
        error := format('The discovery document''s jwks_uri is refused: %s.', error);
      ELSIF error = 'other_issuer' AND issuer COLLATE "C" ~ '^[ -~]*$' AND length(issuer) <= 500
      THEN
        error := format('The discovery document names another issuer, %s.', to_json(issuer));
        RETURN;
      ELSIF error = 'other_issuer' THEN
        error := 'The discovery document names another issuer, which cannot be printed.';
      END IF;
      EXIT;
    ELSIF is_document AND place = url AND status = 200 THEN
      issuer := stated;
      jwks_uri := url;
      IF stated IS NULL THEN error := 'The answer is not a discovery document. ' || advice; END IF;
      EXIT;
    END IF;

    -- The first failure that is more than absence says why.
    IF error IS NULL OR NOT is_document AND failed_status = 404 THEN
      failed_status := status;
      error := concat(
        CASE WHEN is_document
          THEN 'Could not fetch the keys: '
          ELSE 'Could not discover the issuer''s keys: '
        END,
        coalesce(
          answer.error, 'the answer is not a discovery document with an issuer and a jwks_uri'),
        CASE WHEN status IN (200, 404) AND stated IS NULL AND NOT is_document
          THEN '. ' || advice
        END
      );
    END IF;
    EXIT WHEN reply->>'failure' <> '';
  END LOOP;

  reply := replies->jwks_uri;
  IF error IS NULL AND reply IS NULL THEN
    next_url := jwks_uri;
  ELSIF error IS NULL THEN
    SELECT document, 'Could not fetch the keys: ' || read.error INTO keys, error
    FROM @extschema@._jwt_sync_read(jwks_uri, (reply->>'status')::integer,
      decode(reply->>'headers', 'base64'), decode(reply->>'body', 'base64'), reply->>'failure', true
    ) AS read;
  END IF;
  IF error IS NOT NULL THEN
    issuer := NULL;
  END IF;
END $$;
COMMENT ON FUNCTION _jwt_sync_discover(text, text, jsonb, text) IS
  'Internal: one step of finding an issuer''s keys.';
