import type { MigrationInterface, QueryRunner } from 'typeorm';

export class Counters1797850001000 implements MigrationInterface {
  name = "Counters1797850001000";

  async up(queryRunner: QueryRunner): Promise<void> {
    // Create table idgen_ledger.
    await queryRunner.query(`CREATE TABLE IF NOT EXISTS "idgen_ledger" (entry_key char(64) NOT NULL PRIMARY KEY, entry text NOT NULL)`);
    // Create table idgen_series.
    await queryRunner.query(`CREATE TABLE IF NOT EXISTS "idgen_series" (series_key char(64) NOT NULL PRIMARY KEY, series varchar(1000) NOT NULL, last_number bigint NOT NULL)`);
    // Create sequence driver_seq.
    await queryRunner.query(`INSERT INTO "idgen_ledger" (entry_key, entry) VALUES ('3cfd7e9ab1f54cfb8c5783cba1108af327632998ffb66407c883b6390ba3a15d', '["counter /driver_seq",{"location":{"sequence":{"name":"driver_seq","exact":false}},"arithmetic":{"optimizer":"pooled","size":50,"storedLastUsed":false}}]') ON CONFLICT (entry_key) DO UPDATE SET entry = EXCLUDED.entry`);
    await queryRunner.query(`CREATE SEQUENCE IF NOT EXISTS "driver_seq" START WITH 1 INCREMENT BY 50`);
    await queryRunner.query(`ALTER SEQUENCE "driver_seq" NO CYCLE`);
    await queryRunner.query(`SELECT setval('"driver_seq"'::regclass, target, false) FROM (SELECT (GREATEST(1, COALESCE((SELECT highest + 50 FROM (SELECT (MAX("id"))::bigint AS highest FROM "driver") stored_values WHERE highest >= 1), 0)))::bigint AS target) wanted WHERE target > (SELECT last_value::numeric + CASE WHEN is_called THEN seqincrement ELSE 0 END FROM "driver_seq", pg_sequence WHERE seqrelid = '"driver_seq"'::regclass)`);
    // Create sequence invoice_seq.
    await queryRunner.query(`INSERT INTO "idgen_ledger" (entry_key, entry) VALUES ('165015a3fdd99b199b1af85e27d5efeb181497fa37e8af100783743780a72582', '["counter /invoice_seq",{"location":{"sequence":{"name":"invoice_seq"}},"arithmetic":{"optimizer":"pooled","size":50,"storedLastUsed":false}}]') ON CONFLICT (entry_key) DO UPDATE SET entry = EXCLUDED.entry`);
    await queryRunner.query(`CREATE SEQUENCE IF NOT EXISTS "invoice_seq" START WITH 1 INCREMENT BY 50`);
    await queryRunner.query(`ALTER SEQUENCE "invoice_seq" NO CYCLE`);
    await queryRunner.query(`SELECT setval('"invoice_seq"'::regclass, target, false) FROM (SELECT (GREATEST(1, COALESCE((SELECT highest + 50 FROM (SELECT (MAX("id"))::bigint AS highest FROM "invoice") stored_values WHERE highest >= 1), 0)))::bigint AS target) wanted WHERE target > (SELECT last_value::numeric + CASE WHEN is_called THEN seqincrement ELSE 0 END FROM "invoice_seq", pg_sequence WHERE seqrelid = '"invoice_seq"'::regclass)`);
    // Create sequence part_seq.
    await queryRunner.query(`INSERT INTO "idgen_ledger" (entry_key, entry) VALUES ('68d8c378012b73b2750ce6b3ed87c1cf23fdcfb3e8d06b114d1bfffd0e779cf6', '["counter /part_seq",{"location":{"sequence":{"name":"part_seq"}},"arithmetic":{"optimizer":"pooled","size":50,"storedLastUsed":false}}]') ON CONFLICT (entry_key) DO UPDATE SET entry = EXCLUDED.entry`);
    await queryRunner.query(`CREATE SEQUENCE IF NOT EXISTS "part_seq" START WITH 1 INCREMENT BY 50`);
    await queryRunner.query(`ALTER SEQUENCE "part_seq" NO CYCLE`);
    await queryRunner.query(`SELECT setval('"part_seq"'::regclass, target, false) FROM (SELECT (GREATEST(1, COALESCE((SELECT highest + 50 FROM (SELECT (MAX("id"))::bigint AS highest FROM "part") stored_values WHERE highest >= 1), 0)))::bigint AS target) wanted WHERE target > (SELECT last_value::numeric + CASE WHEN is_called THEN seqincrement ELSE 0 END FROM "part_seq", pg_sequence WHERE seqrelid = '"part_seq"'::regclass)`);
    // Create sequence ticket_seq.
    await queryRunner.query(`INSERT INTO "idgen_ledger" (entry_key, entry) VALUES ('5891eddd505871ab131d1a332d582eed8698fdc778afefe625f5106bc6bf75f8', '["counter /ticket_seq",{"location":{"sequence":{"name":"ticket_seq"}},"arithmetic":{"optimizer":"pooled","size":50,"storedLastUsed":false}}]') ON CONFLICT (entry_key) DO UPDATE SET entry = EXCLUDED.entry`);
    await queryRunner.query(`CREATE SEQUENCE IF NOT EXISTS "ticket_seq" START WITH 1 INCREMENT BY 50`);
    await queryRunner.query(`ALTER SEQUENCE "ticket_seq" NO CYCLE`);
    await queryRunner.query(`SELECT setval('"ticket_seq"'::regclass, target, false) FROM (SELECT (GREATEST(1, COALESCE((SELECT highest + 50 FROM (SELECT (MAX("id"))::bigint AS highest FROM "ticket") stored_values WHERE highest >= 1), 0)))::bigint AS target) wanted WHERE target > (SELECT last_value::numeric + CASE WHEN is_called THEN seqincrement ELSE 0 END FROM "ticket_seq", pg_sequence WHERE seqrelid = '"ticket_seq"'::regclass)`);
    // Create sequence ticket_no_seq.
    await queryRunner.query(`INSERT INTO "idgen_ledger" (entry_key, entry) VALUES ('8978203ae160aa88a24ed395e07398259433559442266d846b999c4c87d16814', '["counter /ticket_no_seq",{"location":{"sequence":{"name":"ticket_no_seq","exact":false}},"arithmetic":{"optimizer":"none","size":1,"storedLastUsed":false}}]') ON CONFLICT (entry_key) DO UPDATE SET entry = EXCLUDED.entry`);
    await queryRunner.query(`CREATE SEQUENCE IF NOT EXISTS "ticket_no_seq" START WITH 1 INCREMENT BY 1`);
    await queryRunner.query(`ALTER SEQUENCE "ticket_no_seq" NO CYCLE`);
    await queryRunner.query(`SELECT setval('"ticket_no_seq"'::regclass, target, false) FROM (SELECT (GREATEST(1, COALESCE((SELECT highest + 1 FROM (SELECT MAX((SUBSTR(RTRIM("number"), 5, GREATEST(CHAR_LENGTH(RTRIM("number")) - 4, 0)))::bigint) AS highest FROM "ticket" WHERE RTRIM("number") LIKE 'TCK-%' ESCAPE '!' AND CHAR_LENGTH(RTRIM("number")) - 4 <= 18 AND SUBSTR(RTRIM("number"), 5, GREATEST(CHAR_LENGTH(RTRIM("number")) - 4, 0)) ~ '^[0-9]+$') stored_values WHERE highest >= 1), 0)))::bigint AS target) wanted WHERE target > (SELECT last_value::numeric + CASE WHEN is_called THEN seqincrement ELSE 0 END FROM "ticket_no_seq", pg_sequence WHERE seqrelid = '"ticket_no_seq"'::regclass)`);
    // Create counter row id_counters[vehicle].
    await queryRunner.query(`INSERT INTO "idgen_ledger" (entry_key, entry) VALUES ('05381b2063538d50314d6f668c94052e4eab654766bad9e28525f6591f4ee67b', '["counter /id_counters/next_val/vehicle",{"location":{"table":{"name":"id_counters","exact":false},"valueColumn":"next_val","key":{"column":"sequence_name","value":"vehicle"}},"arithmetic":{"optimizer":"pooled","size":50,"storedLastUsed":true}}]') ON CONFLICT (entry_key) DO UPDATE SET entry = EXCLUDED.entry`);
    await queryRunner.query(`CREATE TABLE IF NOT EXISTS "id_counters" ("sequence_name" varchar(255) NOT NULL PRIMARY KEY, "next_val" bigint)`);
    await queryRunner.query(`INSERT INTO "id_counters" ("sequence_name", "next_val") SELECT 'vehicle', GREATEST(0, COALESCE((SELECT highest + 49 FROM (SELECT (MAX("id"))::bigint AS highest FROM "vehicle") stored_values WHERE highest >= 1), 0)) WHERE NOT EXISTS (SELECT 1 FROM "id_counters" WHERE "sequence_name" = 'vehicle') ON CONFLICT DO NOTHING`);
  }

  async down(): Promise<void> {
    // What up created stays: a counter that started over would repeat its ids.
  }
}
