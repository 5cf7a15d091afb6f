import { messageOf } from '../../common/errors.js';
import type { Dialect, Fault } from '../dialect.js';
import { type CatalogRow, toCatalogObjects } from '../shared/catalog.js';
import { rowCondition } from '../shared/row-store.js';
import { Parameters, qualify, select } from '../shared/sql.js';
import { valuesWriter } from '../shared/values-writer.js';
import { SharedSession } from './session.js';
import { syntax } from './syntax.js';

function classify(error: unknown): Fault | undefined {
  const message = messageOf(error);
  if (/database (table )?is locked/.test(message)) return 'conflict';
  if (/integer overflow/.test(message)) return 'exhausted';
  return /no such table/.test(message) ? 'missing' : undefined;
}

function asTypeOrmSendsIt(cell: unknown): unknown {
  // A bound number is floating point, which a text column would store as "1.0".
  if (Number.isFinite(cell)) return () => String(cell);
  if (cell instanceof Date) return cell.toISOString().replace('T', ' ').replace('Z', '');
  return typeof cell === 'boolean' ? Number(cell) : cell;
}

export const sqlite: Dialect = {
  syntax,
  classify,
  openSession: (dataSource, limits) => new SharedSession(dataSource, limits, classify),
  // Each statement that creates something checks for it too, and SQLite runs one at a time.
  withSchemaLock: (_, work) => work(),

  async findObjects(runner, { schema = 'main', name }) {
    const rows = await select<CatalogRow>(
      runner,
      `SELECT t.name AS object_name, 'TABLE' AS object_kind, c.name AS column_name
         FROM ${syntax.quote(schema)}.sqlite_master t, pragma_table_info(t.name, ?) c
        WHERE t.type = 'table' AND lower(t.name) = lower(?)`,
      [schema, name],
    );
    return toCatalogObjects(rows);
  },

  async addToRow(runner, row, amount) {
    const parameters = new Parameters(syntax);
    const value = syntax.quote(row.valueColumn);
    // The `sqlite` driver returns no rows for text that starts with UPDATE, hence the comment.
    // Unlike +, SUM fails on overflow and does not turn to floating point.
    const rows = await select<{ moved: string }>(
      runner,
      `/* counter */ UPDATE ${qualify(syntax, row.table)} ` +
        `SET ${value} = (SELECT SUM(term) FROM (SELECT ${value} AS term UNION ALL SELECT ${amount})) ` +
        `WHERE ${rowCondition(syntax, row, (key) => parameters.bind(key))} AND ${value} IS NOT NULL ` +
        `RETURNING ${syntax.asText(value)} AS moved`,
      parameters.values,
    );
    return rows.map(({ moved }) => BigInt(moved));
  },

  bulkWriter: (runner, table, columns) =>
    Promise.resolve(
      valuesWriter(syntax, runner, table, columns, {
        maxParameters: 5000,
        maxBytes: 16 * 1024 * 1024,
        // VALUES has no DEFAULT here, so TypeORM writes the entity's default out, and so do we.
        defaultOf: (column) =>
          column.default == null ? 'NULL' : runner.connection.driver.normalizeDefault(column)!,
        adapt: asTypeOrmSendsIt,
        wrap: (placeholder, column) =>
          column.type === 'jsonb' ? `jsonb(${placeholder})` : placeholder,
      }),
    ),
};
