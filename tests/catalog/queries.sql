-- Queries on schema.sql, one to a paragraph. Each must give what it gives in PostgreSQL: the same
-- column names and types and the same rows, or the same SQLSTATE.

-- Types, and their text forms.
SELECT 7::oid, (-1)::oid, '4294967295'::oid::int4, 9::oid::int8, 'abc'::name, 'rv'::"char", ''::"char"

SELECT 4294967296::oid

SELECT 'x'::oid

SELECT 1::oid + 1

SELECT 5::oid = 5, 5::oid < 6::int8, 5::oid IN (4, '5'), 5::oid = ANY ('{5,6}'), 'a'::name || 'b', upper('a'::name)

SELECT '1 2'::int2vector, ('3 4'::oidvector)[0] AS first, ''::int2vector, '{a,b}'::name[], '{r}'::"char"[]

SELECT 'ab'::pg_catalog.varchar(1), 1.25::pg_catalog.numeric(3,1), '1'::pg_catalog.int4

SELECT pg_typeof(1), pg_typeof('a'), pg_typeof(ARRAY[now()]), pg_typeof(1) = 'int4'::regtype, pg_typeof('a'::"char")

-- References.
SELECT 'accounts'::regclass, 'sales.orders'::regclass, '"Odd name"'::regclass, ' PUBLIC . Rich '::regclass,
  'pg_class'::regclass::oid, 1259::regclass, 1::regclass, 0::regclass, 'accounts_pkey'::regclass::text

SELECT 'orders'::regclass

SELECT 'a b'::regclass

SELECT 1.5::regclass

SELECT to_regclass('orders'), to_regclass('sales.orders'), to_regclass(NULL), to_regtype('hstore'), to_regrole('bi'),
  to_regnamespace('sales'), to_regproc('plus')

SELECT 'int'::regtype, 'VARCHAR(3)'::regtype, 'timestamp(3) with time zone'::regtype, 'pg_catalog.int8[]'::regtype,
  '_text'::regtype, 'char'::regtype, '"char"'::regtype, 'double precision'::regtype::oid, 1700::regtype

SELECT 'nothing'::regtype

SELECT 'nothing'::regnamespace

SELECT 'plus(int, integer)'::regprocedure, 'plus'::regproc::oid::regprocedure, 'pg_catalog.array_in'::regproc, 'bi'::regrole

SELECT ARRAY['accounts', 'rich']::regclass[], 'accounts'::regclass = 'public.accounts'::regclass,
  concat('sales.orders'::regclass), format('%s.%I', 'accounts'::regclass, 'select'::name)

SELECT oid::regclass, relnamespace::regnamespace, relowner::regrole FROM pg_class
WHERE oid IN ('accounts'::regclass, 'sales.orders'::regclass) ORDER BY 1

SELECT format_type(oid, NULL), format_type(oid, -1), typname, oid, typlen, typbyval, typtype, typcategory, typispreferred,
  typelem, typarray, typinput, typreceive::text, typalign, typstorage, typcollation
FROM pg_type WHERE oid IN (16, 17, 18, 19, 20, 21, 22, 23, 25, 26, 114, 700, 701, 1003, 1007, 1015, 1016, 1042, 1043,
  1082, 1083, 1114, 1184, 1186, 1700, 2205, 2950, 3802, 3807) ORDER BY oid

SELECT format_type(1043, 9), format_type(1231, 655366), format_type(0, NULL), format_type(1, NULL), format_type(NULL, 1)

-- Relations, columns and keys.
SELECT relname, relkind, relnatts, relhasindex, relhasrules, relam, relreplident, relacl, pg_table_is_visible(oid),
  obj_description(oid, 'pg_class'), obj_description(oid), obj_description(oid, 'pg_proc')
FROM pg_class WHERE relnamespace IN ('public'::regnamespace, 'sales'::regnamespace) ORDER BY relname

SELECT attrelid::regclass::text AS relation, attname, atttypid, attlen, attnum, atttypmod, attnotnull, atthasdef, attgenerated,
  attidentity, attcollation, attstorage, col_description(attrelid, attnum)
FROM pg_attribute a JOIN pg_class c ON c.oid = attrelid
WHERE relnamespace IN ('public'::regnamespace, 'sales'::regnamespace) AND attnum > 0 ORDER BY 1, attnum

SELECT adnum, pg_get_expr(adbin, adrelid, true) FROM pg_attrdef ORDER BY adnum

SELECT indexrelid::regclass::text AS name, indisprimary, indisunique, indkey, indoption, indcollation, indkey[0], indkey[1],
  (indkey::int[])[0] AS first, array_lower(indkey, 1), array_upper(indkey, 1), array_length(indkey, 1), indkey[0:0] AS head,
  array_to_string(indkey, '+'), array_position(indkey, 1::int2), 1 = ANY (indkey), pg_get_indexdef(indexrelid),
  pg_get_indexdef(indexrelid, 0, true), pg_get_indexdef(indexrelid, 2, true)
FROM pg_index WHERE indrelid >= 16384 AND indrelid::regclass::text !~ 'toast' ORDER BY 1

SELECT conname, contype, conkey, conrelid::regclass, conindid::regclass, pg_get_constraintdef(oid) FROM pg_constraint
WHERE conrelid >= 16384 ORDER BY 1

SELECT * FROM pg_indexes WHERE schemaname IN ('public', 'sales') ORDER BY indexname

SELECT * FROM pg_tables WHERE schemaname IN ('public', 'sales') ORDER BY tablename

SELECT schemaname, viewname, viewowner, definition ~ 'FROM accounts' FROM pg_views WHERE schemaname = 'public'

SELECT DISTINCT r.ev_class::regclass, d.refobjid::regclass FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid
WHERE d.deptype = 'n' AND d.refclassid = 'pg_class'::regclass AND r.ev_class >= 16384 AND refobjid <> ev_class

SELECT classoid::regclass, objsubid, description FROM pg_description WHERE objoid >= 16384 ORDER BY 3

SELECT proname, prokind, pronargs, proargtypes, proargnames, prorettype::regtype, oidvectortypes(proargtypes),
  pg_get_function_arguments(oid), pg_get_function_result(oid)
FROM pg_proc WHERE pronamespace = 'public'::regnamespace ORDER BY 1

SELECT aggfnoid, aggtransfn, aggtranstype, agginitval FROM pg_aggregate WHERE aggfnoid::oid >= 16384

SELECT pg_table_is_visible(1), pg_get_viewdef(1), pg_get_indexdef(1), pg_get_userbyid(1), pg_relation_size(1),
  pg_get_viewdef('accounts'), pg_get_serial_sequence('accounts', 'id')

-- The standard's tables.
SELECT * FROM information_schema.tables WHERE table_schema IN ('public', 'sales') AND table_type <> 'VIEW' ORDER BY table_name

SELECT * FROM information_schema.columns
WHERE table_name IN ('accounts', 'every_type', 'orders') AND is_generated = 'NEVER' ORDER BY table_name, ordinal_position

SELECT * FROM information_schema.table_constraints
WHERE constraint_type = 'PRIMARY KEY' AND table_schema IN ('public', 'sales') ORDER BY constraint_name

SELECT * FROM information_schema.key_column_usage WHERE table_schema = 'sales' ORDER BY ordinal_position

SELECT * FROM information_schema.constraint_column_usage WHERE table_schema = 'sales' ORDER BY column_name

SELECT * FROM information_schema.view_table_usage WHERE view_schema = 'public'

SELECT * FROM information_schema.table_privileges
WHERE table_schema = 'public' AND grantee <> 'freshet' ORDER BY table_name, privilege_type

SELECT routine_name, routine_type, data_type, parameter_name, ordinal_position FROM information_schema.routines
JOIN (SELECT specific_name, parameter_name, ordinal_position FROM information_schema.parameters) p USING (specific_name)
WHERE routine_schema = 'public' ORDER BY 1, 5

-- Roles and privileges.
SELECT rolname, rolsuper, rolinherit, rolcanlogin, rolconnlimit, rolpassword,
  ARRAY(SELECT roleid::regrole::name FROM pg_auth_members WHERE member = r.oid ORDER BY 1)
FROM pg_roles r WHERE rolname !~ '^pg_' ORDER BY 1

SELECT has_table_privilege('bi', 'rich', 'select'), has_table_privilege('bi', 'accounts', 'SELECT, INSERT'),
  has_table_privilege('bi', 'every_type'::regclass, 'DELETE, update'), has_table_privilege('accounts', 'TRIGGER'),
  has_table_privilege('public', '"Odd name"', 'SELECT'), has_table_privilege('bi', 'rich', 'SELECT WITH GRANT OPTION'),
  has_table_privilege(1, 'SELECT') IS NOT FALSE, has_any_column_privilege('bi', 'rich', 'SELECT'),
  has_column_privilege('bi', 'rich', 'id', 'SELECT'), has_column_privilege('rich', 9::int2, 'SELECT'),
  has_schema_privilege('bi', 'public', 'USAGE'), has_schema_privilege('bi', 'public', 'CREATE'),
  has_database_privilege('bi', current_database(), 'CONNECT'), has_function_privilege('bi', 'plus(int,int)', 'EXECUTE'),
  pg_has_role('bi', 'analysts', 'MEMBER'), pg_has_role('analysts', 'bi', 'USAGE')

SELECT has_table_privilege('rich', 'READ')

SELECT has_table_privilege('nobody', 'rich', 'SELECT')

SELECT has_table_privilege('nothing', 'SELECT')

SELECT has_column_privilege('rich', 'nothing', 'SELECT')

SELECT has_schema_privilege('nothing', 'USAGE')

-- The session.
SELECT current_user, session_user, user, current_role, current_schema, current_schema(), current_schemas(true),
  current_schemas(false), current_catalog = current_database(), pg_backend_pid() <> 0, pg_is_in_recovery()

SELECT current_setting('DateStyle'), current_setting('no.such', true), set_config('app.mode', 'x', true)

SELECT current_setting('nothing')

SELECT * FROM current_schema()

SELECT name, setting, vartype FROM pg_settings WHERE name IN ('max_index_keys', 'standard_conforming_strings') ORDER BY 1

SELECT word, catcode, catdesc FROM pg_get_keywords() WHERE catcode <> 'U' ORDER BY 1

-- The syntax of tools' queries.
SELECT relname FROM pg_catalog.pg_class
WHERE relname OPERATOR(pg_catalog.~) '^(acc.*)$' COLLATE pg_catalog.default AND relkind OPERATOR(pg_catalog.=) 'r'
ORDER BY relname COLLATE "C"

SELECT k.n, a.attname FROM pg_index i, unnest(i.indkey) WITH ORDINALITY k (attnum, n)
JOIN pg_attribute a USING (attnum) WHERE i.indexrelid = 'sales.orders_pkey'::regclass AND a.attrelid = i.indrelid ORDER BY 1

SELECT unnest(indkey), generate_subscripts(indkey, 1) FROM pg_index WHERE indexrelid = 'sales.orders_pkey'::regclass

SELECT key, (key).x, (key).n, position FROM (
  SELECT information_schema._pg_expandarray(indkey) AS key, (information_schema._pg_expandarray(indkey)).n AS position
  FROM pg_index WHERE indexrelid = 'sales.orders_pkey'::regclass) keys

SELECT k.* FROM pg_constraint, information_schema._pg_expandarray(conkey) k WHERE conname = 'orders_pkey'

SELECT indexrelid::regclass, ARRAY(SELECT pg_get_indexdef(indexrelid, k + 1, true) FROM generate_subscripts(indkey, 1) k ORDER BY k)
FROM pg_index WHERE indrelid = 'accounts'::regclass ORDER BY 1

SELECT ROW(1, 'a') < ROW(1, 'b'), ROW(1, 2) IN ((1, 2)), ROW('accounts', 'r') IN (SELECT relname, relkind FROM pg_class)

SELECT t.typname, (
  WITH RECURSIVE elements (oid, depth) AS (
    SELECT t.oid, 0
    UNION ALL
    SELECT e.typelem, depth + 1 FROM pg_type e JOIN elements USING (oid) WHERE e.typelem <> 0
  ) SELECT oid::regtype FROM elements ORDER BY depth DESC LIMIT 1)
FROM pg_type t WHERE t.typname IN ('_name', 'int2vector', 'text') ORDER BY 1

SELECT n, (WITH RECURSIVE r (i) AS (SELECT 1 UNION SELECT i + 1 FROM r WHERE i < n) SELECT sum(i) FROM r)
FROM (VALUES (0), (3), (3), (5), (NULL)) t (n) ORDER BY 1

SELECT quote_ident(table_name) FROM information_schema.tables
WHERE table_schema IN (
  SELECT CASE WHEN trim(s[i]) = '"$user"' THEN user ELSE trim(s[i]) END
  FROM generate_series(array_lower(string_to_array(current_setting('search_path'), ','), 1),
                       array_upper(string_to_array(current_setting('search_path'), ','), 1)) AS i,
       string_to_array(current_setting('search_path'), ',') s)
ORDER BY 1

SELECT c.column_name, pk.column_name IS NOT NULL AS is_key,
  col_description(format('%I.%I', c.table_schema, c.table_name)::regclass::oid, c.ordinal_position)
FROM information_schema.columns c LEFT JOIN (
  SELECT t.table_schema, t.table_name, k.column_name FROM information_schema.table_constraints t
  JOIN information_schema.key_column_usage k USING (constraint_schema, constraint_name)
  WHERE t.constraint_type = 'PRIMARY KEY') pk USING (table_schema, table_name, column_name)
WHERE c.table_schema !~ '^information_schema|^pg_|^freshet' AND c.table_name = 'accounts' ORDER BY c.ordinal_position

SELECT nspname FROM pg_namespace WHERE nspname NOT LIKE ALL (ARRAY['pg\_%', 'info%', 'freshet']) ORDER BY 1

SELECT * FROM string_to_array('a,b', ',') WITH ORDINALITY AS parts (letters, n)

-- Names taken apart.
SELECT parse_ident(name) FROM (VALUES ('a'), (' Sales . "Odd ""x"".y" '), ('É_1$.b.c'), (NULL)) AS t (name)

SELECT parse_ident('f.G(int)', false), parse_ident('a b', false), parse_ident('a', NULL)

SELECT parse_ident('a b')

SELECT parse_ident('a.', false)

SELECT parse_ident('1a')

SELECT parse_ident('""')

SELECT parse_ident('"a')

-- A cast to char(n), where it is compared.
SELECT v::char = c, n::char(2) = v, (t::character(3)) < v, t = v::char(2), v::char(5) = 'a  ',
  v::char(3) >= t::char, 12::char = '1', n <> CAST(v AS char(4)), v::char IS DISTINCT FROM NULL
FROM (SELECT s::varchar, s::text, s::"char", s::name FROM unnest(ARRAY['a', 'a ', 'ab', ' ', '', NULL]) AS s)
  AS t (v, t, c, n)

SELECT 1 = '1'::char

-- Access lists.
SELECT kind, acldefault(kind, 10) FROM unnest('{c,r,s,d,f,l,L,n,p,t,F,S,T}'::"char"[]) AS kind

SELECT relname, grantor::regrole, grantee::regrole, privilege_type, is_grantable
FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner)))
WHERE relname IN ('accounts', 'every_type', 'Odd name') ORDER BY 1, pg_get_userbyid(grantee), 4

SELECT privilege_type, is_grantable FROM aclexplode('{"\"bi\"=w*r/freshet",=U/bi}')

SELECT * FROM aclexplode(NULL)

SELECT * FROM aclexplode('{bi=q/freshet}')

SELECT * FROM aclexplode('{nobody=r/freshet}')

SELECT * FROM aclexplode(1)

SELECT (aclexplode(relacl)).nothing FROM pg_class

SELECT (information_schema._pg_expandarray(ARRAY['a', 'b'])).x, (information_schema._pg_expandarray(ARRAY[7])).n

SELECT * FROM information_schema.column_privileges
WHERE table_name IN ('rich', 'Odd name', 'every_type') AND privilege_type <> 'REFERENCES'
ORDER BY table_name, column_name, grantee, privilege_type

SELECT grantor, grantee, routine_name, privilege_type, is_grantable
FROM information_schema.routine_privileges WHERE routine_schema = 'public' ORDER BY 3, 2
