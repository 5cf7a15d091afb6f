import assert from 'node:assert/strict';
import { EntitySchema, type ObjectLiteral } from 'typeorm';
import { report, timed } from './measure.js';
import { freshDatabase, key, open } from './setup.js';

const Invoice = new EntitySchema<ObjectLiteral>({
  name: 'invoice',
  columns: {
    id: key(),
    tenant: { type: 'int' },
    day: { type: 'date' },
    number: { type: 'varchar' },
  },
});
const columns = {
  'invoice.number': {
    strategy: 'gapless',
    format: '{yyyy}-{seq:6}',
    scope: 'tenant',
    date: 'day',
    reset: 'year',
  },
} as const;

/** One run for each size, since the larger takes minutes. */
async function measure(rows: number) {
  const database = await freshDatabase();
  const { source } = await open(database, [Invoice], { columns });
  await source.query(
    `INSERT INTO invoice SELECT n, n % 100, '2026-03-01', '2026-' || lpad((n / 100 + 1)::text, 6, '0') FROM generate_series(0, ${rows - 1}) n`,
  );
  const starting = open(database, [Invoice], { columns });
  const startUp = await timed(() => starting);
  const { ids } = await starting;
  const audit = await timed(async () => {
    const { ok, series } = await ids.audit(Invoice);
    assert.deepEqual([ok, series.length, series[0].count], [true, 100, rows / 100]);
  });
  console.log(
    `  ${rows} invoices: start-up ${Math.round(startUp)} ms, audit ${Math.round(audit)} ms`,
  );
  return { startUp, audit };
}

export async function audit() {
  console.log('\nInvoices of 100 tenants, postgres');
  const [small, large] = [await measure(1e6), await measure(1e7)];
  report('start-up, 10 million to 1 million', large.startUp / small.startUp);
  report('audit, 10 million to 1 million', large.audit / small.audit);
}
