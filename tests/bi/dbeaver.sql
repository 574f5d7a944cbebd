-- On connecting. It reads whole rows of the catalog, whose columns the catalog's own tests compare.
SELECT session_user, current_schema()

SET search_path = "$user",sales,"public"

SHOW search_path

SELECT datname, pg_encoding_to_char(encoding), datistemplate, spcname, pg_tablespace_location(space.oid)
FROM pg_database db JOIN pg_tablespace space ON space.oid = db.dattablespace
WHERE datallowconn AND datname = current_database()

SELECT setting FROM pg_settings WHERE name = 'standard_conforming_strings'

SELECT string_agg(word, ',') FROM pg_get_keywords() WHERE catcode = 'T' AND word <> ALL ('{is,"null",left}'::text[])

-- It finds out what the server has by selecting no rows from it.
SELECT e.oid, e.* FROM pg_enum e WHERE 1 <> 1 LIMIT 1

SELECT nspname, description FROM pg_namespace s
  LEFT OUTER JOIN pg_description ON (classoid, objoid, objsubid) = ('pg_namespace'::regclass, s.oid, 0)
WHERE nspname = 'sales'

SELECT ty.oid, ty.typname, ty.typcategory, ty.typlen, element.typname, composite.relkind,
  format_type(nullif(ty.typbasetype, 0), ty.typtypmod)
FROM pg_type ty LEFT JOIN pg_class composite ON composite.oid = ty.typrelid LEFT JOIN pg_type element ON element.oid = ty.typelem
WHERE ty.oid IN (SELECT atttypid FROM pg_attribute WHERE attrelid = 'every_type'::regclass AND attnum > 0)
ORDER BY 1

-- The tree: relations, columns, constraints, indexes and functions.
SELECT relname, relkind, relispartition, relpersistence, pg_get_partkeydef(r.oid), pg_get_expr(relpartbound, r.oid), description
FROM pg_class r LEFT JOIN pg_description ON objoid = r.oid AND objsubid = 0
WHERE relnamespace = 'sales'::regnamespace AND relkind NOT IN ('i', 'I', 'c') ORDER BY 1

SELECT attname, atttypid, atttypmod, attnotnull, attidentity, attgenerated, attacl, description, owned.objid,
  pg_get_expr(adbin, adrelid, true) IS NOT NULL AS filled
FROM pg_attribute
  LEFT JOIN pg_description ON (objoid, objsubid) = (attrelid, attnum)
  LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
  LEFT JOIN pg_depend owned ON (refobjid, refobjsubid, deptype) = (attrelid, attnum, 'i') AND classid = refclassid
WHERE attrelid IN ('accounts'::regclass, 'purchases'::regclass) AND attnum > 0 AND NOT attisdropped
ORDER BY attrelid::regclass::text, attnum

SELECT conname, contype, conkey, other.relname, "substring"(pg_get_constraintdef(k.oid), 9) AS rest
FROM pg_constraint k LEFT JOIN pg_class other ON other.oid = confrelid WHERE conrelid = 'orders'::regclass

SELECT relname, indkey AS keys, indoption, indisunique, pg_get_expr(indexprs, indrelid, true), pg_get_indexdef(indexrelid, 1, true),
  coalesce(pg_relation_size(indexrelid) + pg_stat_get_numscans(indexrelid), 0) >= 0 AS measured
FROM pg_index JOIN pg_class i ON i.oid = indexrelid WHERE indrelid = 'accounts'::regclass ORDER BY 1

SELECT proname, prokind, proargtypes, proargnames, prorettype, pg_get_expr(proargdefaults, 0), aggtransfn, agginitval
FROM pg_proc f LEFT JOIN pg_aggregate ON f.oid = aggfnoid WHERE pronamespace = 2200 ORDER BY 1

-- Folders that are always empty here.
SELECT extname, configured.names FROM pg_extension e LEFT JOIN (
  SELECT owner, array_agg(relname || '') AS names
  FROM (SELECT oid AS owner, unnest(extconfig) AS member FROM pg_extension) members JOIN pg_class ON oid = member
  GROUP BY owner
) configured ON owner = e.oid WHERE extnamespace = 2200

SELECT * FROM pg_policies WHERE tablename = 'accounts'

SELECT * FROM pg_default_acl WHERE defaclnamespace = 2200

SELECT rulename, pg_get_ruledef(oid) FROM pg_rewrite WHERE ev_class = 'rich'::regclass AND rulename <> '_RETURN'::name

SELECT tgname FROM pg_trigger WHERE NOT tgisinternal
UNION ALL SELECT relname FROM pg_inherits, pg_class WHERE oid = inhparent

-- What depends on a relation, whatever kind of object it is.
SELECT DISTINCT deptype, coalesce(r.relname, k.conname, rule.rulename, f.proname) AS name, ruled.relname,
  CASE WHEN r.oid IS NOT NULL THEN r.relkind::text WHEN k.oid IS NOT NULL THEN 'C'::text || contype::text ELSE 'R' END AS type
FROM pg_depend
  LEFT JOIN pg_class r ON r.oid = objid
  LEFT JOIN pg_constraint k ON k.oid = objid
  LEFT JOIN pg_proc f ON f.oid = objid
  LEFT JOIN pg_rewrite rule ON rule.oid = objid
  LEFT JOIN pg_class ruled ON ruled.oid = rule.ev_class
WHERE refobjid = 'accounts'::regclass AND classid <> 'pg_attrdef'::regclass AND deptype <> 'i' ORDER BY type

-- Roles and their permissions.
SELECT rolname, rolsuper, rolcanlogin, rolconnlimit, rolvaliduntil, description, setconfig
FROM pg_roles r LEFT JOIN pg_shdescription ON objoid = r.oid LEFT JOIN pg_db_role_setting ON setrole = r.oid
WHERE rolname !~ '^pg_' ORDER BY 1

SELECT * FROM information_schema.table_privileges WHERE grantee = 'viewer'

SELECT routine_name, privilege_type FROM information_schema.routine_privileges
WHERE grantee = 'PUBLIC' AND routine_schema = 'public' ORDER BY 1

SELECT relname, relkind, relacl FROM (
  SELECT DISTINCT relname, relkind, relacl, (aclexplode(relacl)).grantee AS holder FROM pg_class
  UNION ALL SELECT nspname, CAST('C' AS "char"), nspacl, (aclexplode(nspacl)).grantee FROM pg_namespace
) AS granted WHERE pg_get_userbyid(holder) = 'viewer'

-- The data editor: a filter, an order and a count.
SELECT x.* FROM sales.purchases x WHERE paid AND kind IN ('click', 'View') ORDER BY x.ts DESC

SELECT count(*) FROM sales.purchases x
