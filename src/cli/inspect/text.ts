import type { Options } from './arithmetic.js';
import type { Report, TableReport } from './report.js';

const DECORATORS: Record<string, string> = {
  sequence: 'SequenceGenerator',
  table: 'TableGenerator',
  uuid: 'UuidGenerator',
};

/** The report as one TypeScript module, with all that is not code in comments. */
export function textOf(report: Report, place: Options): string {
  const { tables, counters, unmatchedCounters } = report;
  const taken = new Set([
    'Entity',
    'PrimaryColumn',
    'GeneratedValue',
    ...Object.values(DECORATORS),
  ]);
  const classes = tables.map((table) => classOf(table, className(table.table, taken), place));
  const ours = new Set(
    tables.flatMap(({ generator, isBinaryUuid }) => [
      ...(generator ? [DECORATORS[String(generator.strategy)] ?? 'GeneratedValue'] : []),
      ...(isBinaryUuid ? ['binaryUuid'] : []),
    ]),
  );
  const unmatched = counters
    .filter(({ name }) => unmatchedCounters.includes(name))
    .map(({ kind, name, step, position, unread }) =>
      [`${kind} ${name}`, step && `step ${step}`, position && `at ${position}`, unread]
        .filter(Boolean)
        .join(', '),
    );
  return [
    [
      ...(ours.size > 0 ? [`import { ${[...ours].sort().join(', ')} } from 'nestjs-idgen';`] : []),
      ...(tables.length > 0 ? ["import { Entity, PrimaryColumn } from 'typeorm';"] : []),
    ],
    ...classes,
    [
      comment(`For IdGenModule.forRoot. The preset is likely: ${report.presetEvidence}.`),
      `export const idGenOptions = ${object(report.forRoot)} as const;`,
    ],
    list('Counters that match no table:', unmatched),
    list('Tables that match no counter:', report.unmatchedTables),
    list(
      'Tables left out:',
      report.skipped.map(({ table, reason }) => `${table}: ${reason}`),
    ),
    list(
      'A schema cannot show these. Confirm them before both sides write, or ids may collide:',
      report.cannotShow,
    ),
  ]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}

function classOf(table: TableReport, name: string, place: Options): string[] {
  const { match, column, columnOptions, generator } = table;
  const property = /^[a-z][a-z\d]*(_[a-z\d]+)*$/.test(column)
    ? column.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase())
    : 'id';
  const columnText = object(
    { ...(property !== column && { name: column }), ...columnOptions },
    ...(table.isBinaryUuid ? ['transformer: binaryUuid()'] : []),
  );
  const { strategy, ...options } = generator ?? {};
  const decorator = DECORATORS[String(strategy)];
  return [
    comment(`${table.table}: ${match === 'none' ? 'NO MATCH' : match}`),
    ...table.evidence.map((line) => comment(`  ${line}`)),
    ...table.confirm.map((line) => comment(`  CONFIRM: ${line}`)),
    `@Entity(${object({ name: table.table, ...place })})`,
    `export class ${name} {`,
    `  @PrimaryColumn(${columnText})`,
    ...(generator
      ? [`  @${decorator ?? 'GeneratedValue'}(${object(decorator ? options : generator)})`]
      : []),
    `  ${property}!: ${table.propertyType};`,
    '}',
  ];
}

function className(table: string, taken: Set<string>): string {
  const words =
    (table === table.toUpperCase() ? table.toLowerCase() : table).match(/[a-z\d]+/gi) ?? [];
  const stem = words
    .map((word) => word[0]!.toUpperCase() + word.slice(1))
    .join('')
    // Prefix a name that is empty, starts with a digit, or shadows a global that compiled decorators use.
    .replace(/^(?=\d|$|(Object|Reflect|String|Number)$)/, 'Table');
  let name = stem;
  for (let count = 2; taken.has(name); count++) name = `${stem}${count}`;
  taken.add(name);
  return name;
}

function object(options: Options, ...code: string[]): string {
  const members = Object.entries(options).map(
    ([name, value]) =>
      `${name}: ${typeof value === 'string' ? `'${printable(value.replace(/['\\]/g, '\\$&'))}'` : value}`,
  );
  return members.length > 0 ? `{ ${[...members, ...code].join(', ')} }` : '';
}

function list(title: string, items: string[]): string[] {
  return items.length > 0 ? [title, ...items.map((item) => `  ${item}`)].map(comment) : [];
}

const comment = (text: string): string => `// ${printable(text)}`;

/** Escapes control characters, so that a name cannot end its comment line or send terminal escapes. */
function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029]/gu,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
