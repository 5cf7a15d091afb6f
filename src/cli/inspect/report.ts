import { largest } from '../../common/integers.js';
import type { Preset } from '../../generators/counter/presets.js';
import {
  exactly,
  generatorOf,
  type Library,
  libraryOf,
  type Options,
  type Served,
} from './arithmetic.js';
import type { KeyType } from './key-types.js';
import { leadOf, type Match, matchKeys } from './matching.js';
import type { Counter, Key, Survey } from './survey.js';

export interface TableReport {
  readonly table: string;
  readonly column: string;
  readonly columnOptions: Options;
  readonly propertyType: KeyType['property'];
  /** The column needs `transformer: binaryUuid()`. */
  readonly isBinaryUuid: boolean;
  readonly highestId?: string;
  readonly match: 'certain' | 'likely' | 'none';
  readonly counter?: string;
  /** A definition for the `generators` option. Absent without a match, or if the key is a foreign key. */
  readonly generator?: Options;
  readonly evidence: string[];
  readonly confirm: string[];
}

export interface Report {
  readonly tables: TableReport[];
  readonly forRoot: { compatibleWith: Preset; schema: 'validate' };
  readonly presetEvidence: string;
  readonly counters: CounterReport[];
  readonly unmatchedCounters: string[];
  readonly unmatchedTables: string[];
  readonly skipped: Survey['skipped'];
  readonly cannotShow: string[];
}

export type CounterReport = Pick<Counter, 'kind' | 'unread'> & {
  readonly name: string;
  readonly step?: string;
  readonly position?: string;
};

type Verdict = Pick<TableReport, 'match' | 'counter' | 'generator' | 'evidence' | 'confirm'>;

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const REASONS = {
  name: 'is named for the table',
  position: 'is the only one that stands just above the highest id',
  sharing: 'has the name of a shared counter',
};

export function reportOf(survey: Survey, schema?: string): Report {
  const matches = matchKeys(survey);
  const served = new Map<Counter, bigint | undefined>();
  for (const { by, counter, key } of matches) {
    if (!counter || by === 'column') continue;
    const known = served.get(counter);
    served.set(counter, known === undefined ? key.highest : largest(known, key.highest ?? known));
  }
  const library = libraryOf(survey.counters, served);
  const tables = matches.map((match): TableReport => {
    const { key, ruledOut } = match;
    const { evidence, ...verdict } = judge(match, served, library, schema);
    return {
      table: key.table,
      column: key.name,
      columnOptions: key.mapped.options,
      propertyType: key.mapped.property,
      isBinaryUuid: key.mapped.kind === 'binary',
      highestId: key.highest?.toString(),
      ...verdict,
      evidence: [
        ...evidence,
        ...(key.mapped.kind === 'integer' ? [highestOf(key)] : []),
        ...ruledOut.map((counter) => `ruled out, being below the highest id: ${describe(counter)}`),
      ],
    };
  });
  return {
    tables,
    forRoot: { compatibleWith: library.compatibleWith, schema: 'validate' },
    presetEvidence: library.evidence,
    counters: survey.counters.map(({ label, kind, sequence, position, unread }) => ({
      name: label,
      kind,
      step: sequence?.step.toString(),
      position: position?.toString(),
      unread,
    })),
    unmatchedCounters: survey.counters
      .filter(
        (counter) => !served.has(counter) && (counter.row || !survey.defaults.has(counter.name)),
      )
      .map(({ label }) => label),
    unmatchedTables: tables.filter(({ match }) => match === 'none').map(({ table }) => table),
    skipped: survey.skipped,
    cannotShow: cannotShow(survey.counters, matches, library),
  };
}

function judge(match: Match, served: Served, library: Library, schema?: string): Verdict {
  const { key, by, counter, rivals, ruledOut } = match;
  if (key.parent) {
    const evidence = [`the key is a foreign key to ${key.parent}, and needs no generator`];
    return { match: 'certain', evidence, confirm: [] };
  }
  if (key.mapped.kind !== 'integer') return judgeUuid(key);
  const others = rivals.map(describe).join('; ');
  const confirm = others ? [`Java does not use another that could serve it: ${others}`] : [];
  if (by === 'column')
    return {
      match: others ? 'likely' : 'certain',
      generator: { strategy: 'identity' },
      evidence: [`the column generates its values${counter ? `, from ${describe(counter)}` : ''}`],
      confirm,
    };
  const advice =
    ruledOut.length > 0 ? ['no counter that was ruled out is hilo, or awaits a resync'] : [];
  const step = counter?.sequence?.step ?? 1n;
  if (!by || !counter || counter.unread || step < 1n) {
    const evidence = counter
      ? `${describe(counter)} may serve it, but gives no allocationSize`
      : others
        ? `the database does not show which of these serves it, if any: ${others}`
        : 'no counter fits: the ids are assigned, or made elsewhere';
    return {
      match: 'none',
      evidence: [evidence],
      confirm: ["Java's mapping of this key", ...advice],
    };
  }
  const generator = generatorOf(counter, served.get(counter), library);
  if (by !== 'name' && !others) confirm.push('Java uses this counter for this table');
  if (key.isAuto) confirm.push('Java does not use IDENTITY, which the column also offers');
  if (counter.sequence?.isDrawn === false && (leadOf(counter, key.highest) ?? step) < step - 1n)
    confirm.push(
      'the sequence was set by hand, and a pooled block would reach below the highest id',
    );
  return {
    match: 'likely',
    counter: counter.label,
    generator: { ...generator.options, ...(schema && { schema: exactly(schema) }) },
    evidence: [`${describe(counter)} ${REASONS[by]}`],
    confirm: [...confirm, ...advice, ...generator.confirm],
  };
}

function judgeUuid({ mapped, type, sample, unread }: Key): Verdict {
  const holdsUuids = sample === undefined ? type.endsWith('(36)') : UUID.test(sample);
  const evidence = [`the key is ${type}${unread ? `, and was not read: ${unread}` : ''}`];
  if (mapped.kind === 'other' || (mapped.kind === 'text' && !holdsUuids))
    return {
      match: 'none',
      evidence: [...evidence, 'its values are probably assigned'],
      confirm: [],
    };
  return {
    match: 'likely',
    generator: { strategy: 'uuid' },
    evidence: [...evidence, sample ? 'its last value is a UUID' : 'that suits a UUID'],
    confirm: [],
  };
}

function highestOf({ highest, unread }: Key): string {
  if (unread) return `the highest id is unknown: ${unread}`;
  return highest === undefined ? 'the table is empty' : `the highest id is ${highest}`;
}

function describe({ kind, label, sequence, position, unread }: Counter): string {
  const cached = sequence && sequence.cache > 1n ? ' after its cache' : '';
  const state = sequence
    ? `step ${sequence.step}, next ${position}${cached}`
    : `at ${position ?? 'no value'}`;
  return `${kind} ${label} (${unread ? `not read: ${unread}` : state})`;
}

function cannotShow(counters: Counter[], matches: Match[], { compatibleWith }: Library): string[] {
  const kinds = new Set(matches.map(({ by, counter }) => by !== 'column' && counter?.kind));
  const isEclipse = compatibleWith === 'eclipselink';
  const hasTables = kinds.has('row') || kinds.has('one-row table');
  if (!hasTables && !kinds.has('sequence')) return [];
  return [
    'Which generator an entity names. Its @GeneratedValue decides.',
    isEclipse
      ? "pooled or pooled-lo. eclipselink.sequencing.start-sequence-at-nextval=true makes sequences 'pooled-lo', and rows unsafe to share."
      : 'pooled or pooled-lo, which collide. hibernate.id.optimizer.pooled.preferred decides; unset, it is pooled, but pooled-lo in Quarkus 3.',
    hasTables &&
      "A table's allocationSize. The Java generator's decides, and is 50 if it gives none.",
    kinds.has('row') &&
      !isEclipse &&
      'Whether a row holds the last value used or the next. With hibernate.id.generator.stored_last_used=false, or before Hibernate 5.3, add storedLastUsed: false.',
    "The library and its version. The build file decides: 'hibernate-5' for Hibernate 5, and 'hibernate-legacy' with hibernate.id.new_generator_mappings=false.",
    counters.some(({ kind }) => kind === 'one-row table') &&
      "Java's dialect. One-row tables come from a MySQL dialect, and need TypeORM's type: 'mysql', also on MariaDB.",
  ].filter((line) => typeof line === 'string');
}
