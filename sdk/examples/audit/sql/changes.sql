CREATE TABLE changes (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  table_name text NOT NULL,
  action action NOT NULL,
  difference jsonb,
  changed_by name NOT NULL DEFAULT session_user,
  changed_from inet DEFAULT inet_client_addr(),
  changed_at timestamptz NOT NULL DEFAULT now()
);
SELECT pg_catalog.pg_extension_config_dump('changes', '');
SELECT pg_catalog.pg_extension_config_dump('changes_id_seq', '');

-- record() writes with its owner's rights, so not everyone may use it in a trigger.
REVOKE EXECUTE ON FUNCTION record FROM PUBLIC;
