import type { CounterStatus } from '../common/reports.js';
import {
  type AuditReport,
  MOST_LISTED,
  type NumberRange,
} from '../features/numbering/audit/findings.js';
import type { NumberSummary } from './number-summary.js';

const BAR_WIDTH = 10;
const WIDEST_COLUMN = 80;

export function statusTable(
  counters: readonly CounterStatus[],
  numbers: readonly NumberSummary[],
): string {
  // Gapless numbers have a table of their own, unless something is wrong with them.
  const listed = counters.filter(({ kind, state }) => kind !== 'gapless' || state !== 'ok');
  return [listed.length > 0 && counterTable(listed), numbers.length > 0 && numberTable(numbers)]
    .filter(Boolean)
    .join('\n\n');
}

function numberTable(numbers: readonly NumberSummary[]): string {
  return aligned([
    ['GAPLESS NUMBER', 'COLUMNS', 'SERIES', 'LATEST', 'LAST NUMBER'],
    ...numbers.map(({ name, columns, seriesCount, latest = '-', lastNumber = '-' }) =>
      [name, columns.join(', ') || '-', String(seriesCount), latest, lastNumber].map(printable),
    ),
  ]);
}

function counterTable(counters: readonly CounterStatus[]): string {
  const rows = [
    ['COUNTER', 'KIND', 'COLUMNS', 'NEXT', 'HIGHEST STORED', 'USED', 'STATE'],
    ...counters.map(
      ({ name, kind, columns, next = '-', highestStored = '-', used, state, drift }) => [
        name,
        // The JSON keeps the word "identity", which covers adopted keys too.
        kind === 'identity' ? 'auto-increment' : kind,
        columns.join(', ') || '-',
        next,
        highestStored,
        bar(used),
        drift ? `${state}, drift ${drift}` : state,
      ],
    ),
  ];
  return aligned(rows);
}

export function auditTable(report: AuditReport): string {
  const {
    name,
    ok,
    series,
    malformed,
    unnumbered = [],
    misdated = [],
    clashes = [],
    isTruncated,
  } = report;
  const line = (title: string, items: string[]): string[] =>
    items.length > 0 ? [`${title}: ${items.map(printable).join(', ')}`] : [];
  const listed = (items: readonly (NumberRange | number)[]): string =>
    items
      .map((item) =>
        typeof item === 'number'
          ? item
          : item.from === item.to
            ? item.from
            : `${item.from}-${item.to}`,
      )
      .join(', ') || '-';
  const rows = series.map(
    ({
      scope = '-',
      period = '-',
      first = '-',
      last = '-',
      count,
      missing,
      duplicates,
      outOfOrder,
    }) =>
      [
        scope,
        period,
        first,
        last,
        count,
        listed(missing),
        listed(duplicates),
        listed(outOfOrder),
      ].map((cell) => printable(String(cell))),
  );
  return [
    `${name}: ${ok ? 'no findings' : 'FINDINGS'}`,
    aligned([
      ['SCOPE', 'PERIOD', 'FIRST', 'LAST', 'COUNT', 'MISSING', 'DUPLICATES', 'OUT OF DATE ORDER'],
      ...rows,
    ]),
    ...line('Not in the format', malformed),
    ...line(
      'Rows that lack their number',
      unnumbered.map((key) => Object.values(key).join('/')),
    ),
    ...line(
      'Dated in another period',
      misdated.map(({ number }) => number),
    ),
    ...line('Shared by two scopes', clashes),
    ...(isTruncated ? [`Each list ends at ${MOST_LISTED} entries.`] : []),
  ].join('\n');
}

/** Escapes control characters, so that stored text cannot send terminal escape sequences. */
function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function aligned(rows: string[][]): string {
  const widths = rows[0]!.map((_, column) =>
    Math.min(
      rows.reduce((widest, row) => Math.max(widest, row[column]!.length), 0),
      WIDEST_COLUMN,
    ),
  );
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]!))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

function bar(share: number | undefined): string {
  if (share === undefined) return '-';
  return `[${'#'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '.')}] ${String(Math.floor(share * 100)).padStart(3)}%`;
}
