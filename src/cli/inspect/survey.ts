import { chunksOf } from '../../common/collections.js';
import { messageOf } from '../../common/errors.js';
import type { Catalog, Column } from './catalog.js';
import { type KeyType, keyTypeOf } from './key-types.js';

export interface Key extends Column {
  readonly mapped: KeyType;
  /** Absent if the table is empty or unread, or its key is no integer. */
  readonly highest?: bigint;
  /** The last value of a text key. */
  readonly sample?: string;
  readonly unread?: string;
}

export interface Counter {
  /** As `status` shows it. */
  readonly label: string;
  readonly kind: 'sequence' | 'one-row table' | 'row';
  /** The sequence's or table's name, or the row's key. */
  readonly name: string;
  readonly row?: Record<'table' | 'pkColumnName' | 'valueColumnName', string>;
  /** A sequence's next value, or the value in the row. */
  readonly position?: bigint;
  readonly sequence?: Record<'step' | 'start' | 'cache', bigint> & { isDrawn: boolean };
  readonly unread?: string;
}

export interface Survey {
  readonly keys: Key[];
  readonly counters: Counter[];
  /** The sequences that column defaults draw from, including those of non-key columns. */
  readonly defaults: ReadonlySet<string | undefined>;
  readonly skipped: { table: string; reason: string }[];
}

const BOOKKEEPING =
  /^(flyway_schema_history|schema_version|databasechangelog(lock)?|migrations|typeorm_metadata|query-result-cache|idgen_(ledger|series|workers))$/i;
const COUNTER_WORDS = /seq|counter|(^|_)(gen|generators?|next|hi)(_|$)/i;
/** SQLite allows at most 500 SELECTs in one UNION. */
const READS_PER_STATEMENT = 200;
const MOST_ROWS = 5000;

/** Separates entity tables from counter tables, and reads each highest id and counter position. */
export async function survey(catalog: Catalog): Promise<Survey> {
  const { family, path, quote, text } = catalog;
  const kindOf = ({ type }: Column): KeyType['kind'] => keyTypeOf(type, family).kind;
  const highestSql = ({ table, name }: Column): string =>
    `SELECT ${text(`MAX(${quote(name)})`)} AS value FROM ${path(table)}`;
  const keyColumns: Column[] = [];
  const oneRow: Column[] = [];
  const counters: Counter[] = [];
  const skipped: Survey['skipped'] = [];

  for (const [table, all] of catalog.tables) {
    if (BOOKKEEPING.test(table)) continue;
    // Ignore `only_row`, the extra column of the table with which this library emulates a sequence.
    const columns = all.filter(({ name }) => name !== 'only_row');
    const key = all.filter(({ isKey }) => isKey);
    const value = columns.find((column) => kindOf(column) === 'integer' && !column.isKey);
    const name = columns.find((column) => kindOf(column) === 'text');
    if (columns.length === 1 && value?.name.toLowerCase() === 'next_val') oneRow.push(value);
    else if (
      columns.length === 2 &&
      name &&
      value &&
      !value.parent &&
      [table, value.name].some((word) => COUNTER_WORDS.test(word))
    )
      counters.push(...(await readRows(catalog, name, value)));
    else if (key.length === 1) keyColumns.push(key[0]!);
    else skipped.push({ table, reason: key.length > 0 ? 'a key of several columns' : 'no key' });
  }

  const readable = keyColumns.filter((column) => /integer|text/.test(kindOf(column)));
  const answers = await readAll(catalog, [
    ...[...readable, ...oneRow].map(highestSql),
    ...catalog.sequences.map((name) => catalog.sequenceSql(name)),
  ]);
  // `readAll` swallows errors. Throw if the connection was lost, rather than report unreadable tables.
  await catalog.query('SELECT 1');

  for (const column of oneRow) {
    const { value, unread } = answers.get(highestSql(column))!;
    const name = column.table;
    counters.push({ label: name, kind: 'one-row table', name, position: integer(value), unread });
  }
  for (const name of catalog.sequences) {
    const { value, unread } = answers.get(catalog.sequenceSql(name))!;
    const [position, step = 1n, start = 1n, cache = 1n, drawn] =
      value?.split(' ').map(BigInt) ?? [];
    const sequence = value ? { step, start, cache, isDrawn: drawn === 1n } : undefined;
    counters.push({ label: name, kind: 'sequence', name, position, sequence, unread });
  }
  const keys = keyColumns.map((column): Key => {
    const mapped = keyTypeOf(column.type, family);
    const { value, unread } = answers.get(highestSql(column)) ?? {};
    if (column.hidesRows) return { ...column, mapped, unread: 'row security may hide rows' };
    return mapped.kind === 'integer'
      ? { ...column, mapped, unread, highest: integer(value) }
      : { ...column, mapped, unread, sample: value ?? undefined };
  });
  const defaults = new Set([...catalog.tables.values()].flat().map(({ sequence }) => sequence));
  return { keys, counters, defaults, skipped };
}

async function readRows(catalog: Catalog, key: Column, value: Column): Promise<Counter[]> {
  const { path, quote, text } = catalog;
  const { table } = key;
  const row = { table, pkColumnName: key.name, valueColumnName: value.name };
  try {
    const rows = await catalog.query<Record<'name' | 'value', string | null>>(
      `SELECT ${quote(key.name)} AS name, ${text(quote(value.name))} AS value FROM ${path(table)} ORDER BY 1 LIMIT ${MOST_ROWS}`,
    );
    if (rows.length === 0)
      return [{ label: table, kind: 'row', name: '', row, unread: 'it has no rows yet' }];
    return rows.map(({ name, value: stored }) => ({
      label: `${table}[${name}]`,
      kind: 'row',
      name: String(name),
      row,
      position: integer(stored),
    }));
  } catch (error) {
    return [{ label: table, kind: 'row', name: '', row, unread: messageOf(error) }];
  }
}

type Answers = Map<string, { value?: string | null; unread?: string }>;

/** Runs single-value SELECTs in one UNION ALL. A failing statement is halved to find those that fail. */
async function readAll(catalog: Catalog, selects: string[]): Promise<Answers> {
  const answers: Answers = new Map();
  const read = async (some: string[]): Promise<void> => {
    try {
      const rows = await catalog.query<{ place: unknown; value: string | null }>(
        some.map((sql, place) => `SELECT ${place} AS place, (${sql}) AS value`).join(' UNION ALL '),
      );
      for (const { place, value } of rows) answers.set(some[Number(place)]!, { value });
    } catch (error) {
      if (some.length === 1) answers.set(some[0]!, { unread: messageOf(error) });
      else for (const half of chunksOf(some, Math.ceil(some.length / 2))) await read(half);
    }
  };
  for (const chunk of chunksOf(selects, READS_PER_STATEMENT)) await read(chunk);
  return answers;
}

function integer(text?: string | null): bigint | undefined {
  return text && /^-?\d+$/.test(text) ? BigInt(text) : undefined;
}
