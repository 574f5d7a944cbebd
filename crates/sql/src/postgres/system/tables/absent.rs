//! Tables of things that Freshet does not have or, like casts and operators, does not let users
//! define. They are empty, and exist because tools join them.

use super::{Table, empty};

pub const TABLES: &[Table] = &[
    Table {
        oid: 12_081,
        name: "pg_catalog.pg_available_extensions",
        columns: "name name, default_version, installed_version, comment text",
        fill: empty,
    },
    Table {
        oid: 2605,
        name: "pg_catalog.pg_cast",
        columns: "oid, castsource, casttarget, castfunc oid, castcontext, castmethod char",
        fill: empty,
    },
    Table {
        oid: 2607,
        name: "pg_catalog.pg_conversion",
        columns: "oid oid, conname name, connamespace, conowner oid, conforencoding, \
            contoencoding int4, conproc regproc, condefault bool",
        fill: empty,
    },
    Table {
        oid: 2964,
        name: "pg_catalog.pg_db_role_setting",
        columns: "setdatabase, setrole oid, setconfig text[]?",
        fill: empty,
    },
    Table {
        oid: 826,
        name: "pg_catalog.pg_default_acl",
        columns: "oid, defaclrole, defaclnamespace oid, defaclobjtype char, defaclacl aclitem[]",
        fill: empty,
    },
    Table {
        oid: 3501,
        name: "pg_catalog.pg_enum",
        columns: "oid, enumtypid oid, enumsortorder float4, enumlabel name",
        fill: empty,
    },
    Table {
        oid: 3466,
        name: "pg_catalog.pg_event_trigger",
        columns: "oid oid, evtname, evtevent name, evtowner, evtfoid oid, evtenabled char, \
            evttags text[]?",
        fill: empty,
    },
    Table {
        oid: 3079,
        name: "pg_catalog.pg_extension",
        columns: "oid oid, extname name, extowner, extnamespace oid, extrelocatable bool, \
            extversion text, extconfig oid[]?, extcondition text[]?",
        fill: empty,
    },
    Table {
        oid: 2328,
        name: "pg_catalog.pg_foreign_data_wrapper",
        columns: "oid oid, fdwname name, fdwowner, fdwhandler, fdwvalidator oid, \
            fdwacl aclitem[]?, fdwoptions text[]?",
        fill: empty,
    },
    Table {
        oid: 1417,
        name: "pg_catalog.pg_foreign_server",
        columns: "oid oid, srvname name, srvowner, srvfdw oid, srvtype, srvversion text?, \
            srvacl aclitem[]?, srvoptions text[]?",
        fill: empty,
    },
    Table {
        oid: 3118,
        name: "pg_catalog.pg_foreign_table",
        columns: "ftrelid, ftserver oid, ftoptions text[]?",
        fill: empty,
    },
    Table {
        oid: 2611,
        name: "pg_catalog.pg_inherits",
        columns: "inhrelid, inhparent oid, inhseqno int4, inhdetachpending bool",
        fill: empty,
    },
    Table {
        oid: 12_038,
        name: "pg_catalog.pg_matviews",
        columns: "schemaname, matviewname, matviewowner, tablespace name, hasindexes, \
            ispopulated bool, definition text",
        fill: empty,
    },
    Table {
        oid: 2617,
        name: "pg_catalog.pg_operator",
        columns: "oid oid, oprname name, oprnamespace, oprowner oid, oprkind char, oprcanmerge, \
            oprcanhash bool, oprleft, oprright, oprresult, oprcom, oprnegate oid, oprcode, \
            oprrest, oprjoin regproc",
        fill: empty,
    },
    Table {
        oid: 2753,
        name: "pg_catalog.pg_opfamily",
        columns: "oid, opfmethod oid, opfname name, opfnamespace, opfowner oid",
        fill: empty,
    },
    Table {
        oid: 3350,
        name: "pg_catalog.pg_partitioned_table",
        columns: "partrelid oid, partstrat char, partnatts int2, partdefid oid, \
            partattrs int2vector, partclass, partcollation oidvector, partexprs pg_node_tree?",
        fill: empty,
    },
    Table {
        oid: 12_018,
        name: "pg_catalog.pg_policies",
        columns: "schemaname, tablename, policyname name, permissive text, roles name[], cmd, \
            qual, with_check text",
        fill: empty,
    },
    Table {
        oid: 3256,
        name: "pg_catalog.pg_policy",
        columns: "oid oid, polname name, polrelid oid, polcmd char, polpermissive bool, \
            polroles oid[], polqual, polwithcheck pg_node_tree?",
        fill: empty,
    },
    Table {
        oid: 6104,
        name: "pg_catalog.pg_publication",
        columns: "oid oid, pubname name, pubowner oid, puballtables, pubinsert, pubupdate, \
            pubdelete, pubtruncate, pubviaroot bool",
        fill: empty,
    },
    Table {
        oid: 6237,
        name: "pg_catalog.pg_publication_namespace",
        columns: "oid, pnpubid, pnnspid oid",
        fill: empty,
    },
    Table {
        oid: 6106,
        name: "pg_catalog.pg_publication_rel",
        columns: "oid, prpubid, prrelid oid, prqual pg_node_tree?, prattrs int2vector?",
        fill: empty,
    },
    Table {
        oid: 3541,
        name: "pg_catalog.pg_range",
        columns: "rngtypid, rngsubtype, rngmultitypid, rngcollation, rngsubopc oid, rngcanonical, \
            rngsubdiff regproc",
        fill: empty,
    },
    Table {
        oid: 2224,
        name: "pg_catalog.pg_sequence",
        columns: "seqrelid, seqtypid oid, seqstart, seqincrement, seqmax, seqmin, seqcache int8, \
            seqcycle bool",
        fill: empty,
    },
    Table {
        oid: 12_048,
        name: "pg_catalog.pg_sequences",
        columns: "schemaname, sequencename, sequenceowner name, data_type regtype, start_value, \
            min_value, max_value, increment_by int8, cycle bool, cache_size, last_value int8",
        fill: empty,
    },
    Table {
        oid: 1214,
        name: "pg_catalog.pg_shdepend",
        columns: "dbid, classid, objid oid, objsubid int4, refclassid, refobjid oid, deptype char",
        fill: empty,
    },
    Table {
        oid: 2396,
        name: "pg_catalog.pg_shdescription",
        columns: "objoid, classoid oid, description text",
        fill: empty,
    },
    Table {
        oid: 3381,
        name: "pg_catalog.pg_statistic_ext",
        columns: "oid, stxrelid oid, stxname name, stxnamespace, stxowner oid, stxstattarget int4, \
            stxkeys int2vector, stxkind char[], stxexprs pg_node_tree?",
        fill: empty,
    },
    Table {
        oid: 2620,
        name: "pg_catalog.pg_trigger",
        columns: "oid, tgrelid, tgparentid oid, tgname name, tgfoid oid, tgtype int2, \
            tgenabled char, tgisinternal bool, tgconstrrelid, tgconstrindid, tgconstraint oid, \
            tgdeferrable, tginitdeferred bool, tgnargs int2, tgattr int2vector, tgargs bytea, \
            tgqual pg_node_tree?, tgoldtable, tgnewtable name?",
        fill: empty,
    },
    Table {
        oid: 1418,
        name: "pg_catalog.pg_user_mapping",
        columns: "oid, umuser, umserver oid, umoptions text[]?",
        fill: empty,
    },
    Table {
        oid: 13_260,
        name: "information_schema.check_constraints",
        columns: "constraint_catalog, constraint_schema, constraint_name name, \
            check_clause varchar",
        fill: empty,
    },
    Table {
        oid: 13_339,
        name: "information_schema.referential_constraints",
        columns: "constraint_catalog, constraint_schema, constraint_name, \
            unique_constraint_catalog, unique_constraint_schema, unique_constraint_name name, \
            match_option, update_rule, delete_rule varchar",
        fill: empty,
    },
    Table {
        oid: 13_386,
        name: "information_schema.sequences",
        columns: "sequence_catalog, sequence_schema, sequence_name name, data_type varchar, \
            numeric_precision, numeric_precision_radix, numeric_scale int4, start_value, \
            minimum_value, maximum_value, increment varchar, cycle_option yes_or_no",
        fill: empty,
    },
    Table {
        oid: 13_440,
        name: "information_schema.triggers",
        columns: "trigger_catalog, trigger_schema, trigger_name name, event_manipulation varchar, \
            event_object_catalog, event_object_schema, event_object_table name, action_order int4, \
            action_condition, action_statement, action_orientation, action_timing varchar, \
            action_reference_old_table, action_reference_new_table, action_reference_old_row, \
            action_reference_new_row name, created timestamptz",
        fill: empty,
    },
];
