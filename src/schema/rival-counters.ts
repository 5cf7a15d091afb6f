import type { QueryRunner } from 'typeorm';
import { editDistance } from '../common/text.js';
import type { CounterPlan, ServedColumn } from '../generators/counter/counter-catalog.js';
import type { CounterLocation } from '../storage/counters/counter-store.js';
import { locate } from '../storage/sql/catalog.js';
import { type ColumnFacts, whyUnseen } from '../storage/sql/column-facts.js';
import { hasRow, qualify, select } from '../storage/sql/statements.js';
import type { SchemaModel } from './schema-model.js';

// Finds the counter that may have filled a table so far. If it is still in use, a new one would repeat its ids.

/** What Java libraries and JHipster call a counter that serves many tables. */
export const SHARED_NAME =
  /^(hibernate_sequence|sequence_generator|seq_gen(_table|_sequence)?|default|global_seq)$/i;
const MOST_NAMED = 5;
/** A name counts as similar with up to one typo in this many letters. */
const LETTERS_PER_SLIP = 5;

/** Existing counters that the mapping may have meant, instead of the missing one. */
export interface Rivals {
  /** A property whose table has rows. */
  readonly filled: string;
  readonly similar: readonly string[];
  /** The others that have the name of a shared counter, and are in use. */
  readonly shared: readonly string[];
  /** The others that no entity uses. */
  readonly unused: readonly string[];
}

/** Gives nothing where the counter's tables are empty. */
export async function findRivals(
  model: SchemaModel,
  runner: QueryRunner,
  { spec: { location } }: CounterPlan,
  columns: readonly (ServedColumn & { facts: ColumnFacts })[],
): Promise<Rivals | undefined> {
  const { syntax } = model.database.dialect;
  for (const { table, label, facts } of columns) {
    if (whyUnseen(facts) ?? facts.isUnderPolicy) continue;
    if (!(await hasRow(syntax, runner, qualify(syntax, table)))) continue;
    const wanted = namesOf(location);
    const used = new Set(model.counters.flatMap(({ spec }) => namesOf(spec.location)));
    const others = (await countersNear(model, runner, location))
      .filter((name) => !wanted.includes(name.toLowerCase()))
      .sort();
    const unused = others.filter((name) => !used.has(name.toLowerCase()));
    // One that an entity uses is a candidate only if its name says that it serves many.
    const shared = others.filter((name) => SHARED_NAME.test(name) && !unused.includes(name));
    const similar = [...shared, ...unused].filter((name) =>
      wanted.some((ours) => isSimilar(ours, name.toLowerCase())),
    );
    const isOther = (name: string): boolean => !similar.includes(name);
    return {
      filled: label,
      similar,
      shared: shared.filter(isOther),
      unused: unused.filter(isOther),
    };
  }
  return undefined;
}

/** Two lines: what was found, and what to do. */
export function describeRivals({ filled, similar, shared, unused }: Rivals): string {
  const listed = (title: string, names: readonly string[]): string => {
    if (names.length === 0) return '';
    const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '';
    return ` ${title} ${names.slice(0, MOST_NAMED).join(', ')}${more}.`;
  };
  return [
    `The table of ${filled} has rows.${listed('Did you mean', similar).replace(/\.$/, '?')}${listed('Other entities use', shared)}${listed('No entity uses', unused)}`,
    'A new counter is unsafe while another application writes there: map its counter, which "nestjs-idgen inspect" looks for.',
  ].join('\n');
}

/** The names of the schema's counters, and of the rows in this counter's table. */
async function countersNear(
  { database: { dialect } }: SchemaModel,
  runner: QueryRunner,
  location: CounterLocation,
): Promise<string[]> {
  if ('column' in location) return [];
  const object = 'sequence' in location ? location.sequence : location.table;
  const names = (await dialect.counterNames?.(runner, object.schema)) ?? [];
  if ('sequence' in location || !location.key) return names;
  const { name: table, found } = await locate(dialect, runner, object);
  const key = found?.columns.find(
    (column) => column.toLowerCase() === location.key!.column.toLowerCase(),
  );
  if (!key) return names;
  const rows = await select<{ name: string | null }>(
    runner,
    `SELECT ${dialect.syntax.quote(key)} AS name FROM ${qualify(dialect.syntax, table)}`,
  );
  return [...names, ...rows.flatMap(({ name }) => name ?? [])];
}

function namesOf(location: CounterLocation): string[] {
  if ('column' in location) return [];
  const names = 'sequence' in location ? [location.sequence.name] : [location.table.name];
  return [...names, ...('key' in location && location.key ? [location.key.value] : [])].map(
    (name) => name.toLowerCase(),
  );
}

function isSimilar(wanted: string, other: string): boolean {
  const stem = (name: string): string => name.replace(/^seq_|(_id)?_seq(uence)?$/, '');
  const [left, right] = [stem(wanted), stem(other)];
  return editDistance(left, right) <= Math.ceil(left.length / LETTERS_PER_SLIP);
}
