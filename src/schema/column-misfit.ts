import { type Output, UUID_LENGTH } from '../columns/column-fit.js';
import { INT64_DIGITS } from '../common/integers.js';
import type { Finding } from '../generators/kind.js';
import type { ColumnPlan } from '../planning/plan.js';
import { displayName, type StoredColumn } from '../storage/counters/counter-store.js';
import { capacityOf, type ColumnFacts } from '../storage/sql/column-facts.js';

// How a column in the database differs from its mapping.

const NUMERIC = /^((tiny|small|medium|big)?int(eger)?|numeric|decimal|number)\b/i;
const UUID = /^(uuid|uniqueidentifier)$/;
/** For values of unknown length, JPA's default column length of 255 is taken to be enough. */
const USUAL_LENGTH = 255;

export function missingColumn({ table, name }: StoredColumn, hasTable: boolean): Finding {
  return {
    causeAndFix: hasTable
      ? `table ${displayName(table)} has no column ${name}. Correct the column's name, or run the migration that adds it.`
      : `table ${displayName(table)} does not exist. Correct the name in @Entity, or run the migration that creates it.`,
    failsInserts: true,
  };
}

export function unfilledIdentity({ lacksDefault, triggers }: ColumnFacts): Finding | undefined {
  if (!lacksDefault || triggers.some(({ events }) => events.includes('INSERT'))) return undefined;
  return {
    causeAndFix: `strategy 'identity' leaves the id to the database, and its column has no default. Map the counter that fills it, which "nestjs-idgen inspect" looks for, or make it an identity column.`,
    failsInserts: true,
  };
}

export function misfit(plan: ColumnPlan, facts: ColumnFacts): Finding | undefined {
  const makes = plan.source.isCustom ? undefined : plan.makes;
  return (
    (makes && wrongType(makes, facts)) ?? tooShort(plan, makes, facts) ?? narrower(plan, facts)
  );
}

function wrongType(makes: Output, { type }: ColumnFacts): Finding | undefined {
  const refused = (values: string, fix: string): Finding => ({
    causeAndFix: `its column is ${type} in the database, and the generator makes ${values}. ${fix}`,
    failsInserts: true,
  });
  if (NUMERIC.test(type) && makes.kind === 'uuid')
    return refused(
      'UUIDs, as a bare @GeneratedValue() does for a string',
      "For numbers, give the column its type, as in @PrimaryColumn('bigint').",
    );
  if (NUMERIC.test(type) && makes.kind === 'text' && !makes.mayBeDigits)
    return refused('text', 'Use a text column, or a generator of numbers.');
  if (UUID.test(type) && makes.kind !== 'uuid')
    return refused('no UUIDs', "Use @UuidGenerator() on a column of type 'uuid'.");
  return undefined;
}

function tooShort(
  { codec }: ColumnPlan,
  makes: Output | undefined,
  facts: ColumnFacts,
): Finding | undefined {
  const { type } = codec!;
  const { length = Infinity } = capacityOf(facts.type);
  if (type.kind !== 'text' || type.length <= length) return undefined;
  const { shortest, longest = USUAL_LENGTH } = lengthsOf(makes);
  if (shortest > length)
    return {
      causeAndFix: `its column is ${facts.type} in the database, and the values need ${shortest} characters. Widen the column.`,
      failsInserts: true,
    };
  if (longest <= length) return undefined;
  return {
    causeAndFix: `its column is ${facts.type} in the database, which holds less than the values may need. Widen it, or map it with length: ${length}, then restart.`,
  };
}

function lengthsOf(makes: Output | undefined): { shortest: number; longest?: number } {
  if (makes?.kind === 'text') return makes;
  if (makes?.kind === 'uuid') return { shortest: UUID_LENGTH, longest: UUID_LENGTH };
  return { shortest: 1, longest: makes?.kind === 'number' ? INT64_DIGITS : undefined };
}

function narrower({ codec, column }: ColumnPlan, facts: ColumnFacts): Finding | undefined {
  const { type } = codec!;
  const isNarrower =
    type.kind === 'integer' && type.highest > (capacityOf(facts.type).highest ?? type.highest);
  // For the type Number, TypeORM converts whatever the driver gives.
  const isText =
    /^(int|smallint)/.test(type.name) &&
    column.type !== Number &&
    /^(bigint|numeric|decimal|char|varchar|text)/.test(facts.type);
  if (!isNarrower && !isText) return undefined;
  const effect = isNarrower ? 'holds less than' : 'may reload as text, unlike';
  return {
    causeAndFix: `its column is ${facts.type} in the database, which ${effect} the mapped ${type.name}. Change one of them to match, then restart.`,
  };
}
