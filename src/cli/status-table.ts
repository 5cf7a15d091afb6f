import type { CounterStatus } from '../schema/status.js';

const BAR_WIDTH = 10;

export function statusTable(counters: readonly CounterStatus[]): string {
  const rows = [
    ['COUNTER', 'KIND', 'COLUMNS', 'NEXT', 'HIGHEST STORED', 'USED', 'STATE'],
    ...counters.map(
      ({ name, kind, columns, next = '-', highestStored = '-', used, state, drift }) => [
        name,
        kind,
        columns.join(', ') || '-',
        next,
        highestStored,
        bar(used),
        drift ? `${state}, drift ${drift}` : state,
      ],
    ),
  ];
  const widths = rows[0]!.map((_, column) => Math.max(...rows.map((row) => row[column]!.length)));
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
