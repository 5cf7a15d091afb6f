-- The parts of SQL Server's catalog that the library reads, as views of H2's.
CREATE ALIAS DB_NAME FOR 'idgen.h2.Server.home';
CREATE ALIAS SCHEMA_NAME FOR 'idgen.h2.Server.home';
CREATE ALIAS TYPE_NAME FOR 'idgen.h2.Server.same';
CREATE ALIAS QUOTENAME FOR 'idgen.h2.Server.same';
CREATE ALIAS OBJECT_ID FOR 'idgen.h2.Server.objectId';
CREATE ALIAS PARSENAME FOR 'idgen.h2.Server.part';
CREATE ALIAS HAS_PERMS_BY_NAME FOR 'idgen.h2.Server.permitted';
CREATE SCHEMA sys;
-- Tests fill these tables with what H2 has no notion of.
CREATE TABLE sys.denied (permission varchar);
CREATE TABLE sys.security_policies (object_id varchar, is_enabled int);
CREATE TABLE sys.security_predicates (object_id varchar, target_object_id varchar, predicate_type int);
CREATE TABLE sys.synonyms (object_id varchar, base_object_name varchar);
CREATE TABLE sys.databases AS SELECT 'PUBLIC' AS name, 1 AS is_read_committed_snapshot_on;
CREATE VIEW sys.partitions AS
  SELECT table_name AS object_id, row_count_estimate AS "rows" FROM INFORMATION_SCHEMA.tables
   WHERE table_schema NOT IN ('INFORMATION_SCHEMA', 'sys');
CREATE VIEW sys.schemas AS
  SELECT schema_name AS schema_id, schema_name AS name FROM INFORMATION_SCHEMA.schemata;
CREATE VIEW sys.sequences AS
  SELECT sequence_name AS name, sequence_name AS object_id, sequence_schema AS schema_id,
         increment, minimum_value, maximum_value,
         base_value AS current_value, NULL AS last_used_value,
         CASE cycle_option WHEN 'YES' THEN 1 ELSE 0 END AS is_cycling
    FROM INFORMATION_SCHEMA.sequences;
CREATE VIEW sys.objects AS
  SELECT table_name AS name, table_schema AS schema_id, table_name AS object_id, 'U' AS type
    FROM INFORMATION_SCHEMA.tables
  UNION ALL SELECT name, schema_id, name, 'SO' FROM sys.sequences
  UNION ALL SELECT object_id, 'PUBLIC', object_id, 'SN' FROM sys.synonyms;
CREATE VIEW sys.columns AS
  SELECT table_name AS object_id, column_name AS name, LOWER(data_type) AS system_type_id,
         CASE is_identity WHEN 'YES' THEN 1 ELSE 0 END AS is_identity, 0 AS is_computed,
         CASE is_nullable WHEN 'YES' THEN 1 ELSE 0 END AS is_nullable
    FROM INFORMATION_SCHEMA.columns WHERE table_schema NOT IN ('INFORMATION_SCHEMA', 'sys');
CREATE VIEW sys.identity_columns AS
  SELECT table_name AS object_id, NULLIF(identity_base - 1, 0) AS last_value
    FROM INFORMATION_SCHEMA.columns WHERE is_identity = 'YES';
