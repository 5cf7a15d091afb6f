import { randomUUID } from 'node:crypto';
import type { QueryRunner } from 'typeorm';
import type { ObjectName, RowLocation } from '../../storage/counters/counter-store.js';
import { rowCondition } from '../../storage/counters/row-store.js';
import type { SeriesRow } from '../../storage/dialect.js';
import { BoundValues, execute, qualify, select } from '../../storage/sql/statements.js';
import { FLUSH_ON_COMMIT, syntax } from './syntax.js';

export async function addToRow(
  runner: QueryRunner,
  row: RowLocation,
  amount: bigint,
): Promise<bigint[]> {
  const parameters = new BoundValues(syntax);
  const value = syntax.quote(row.valueColumn);
  const rows = await select<{ moved: string }>(
    runner,
    `UPDATE ${qualify(syntax, row.table)} SET ${value} = ${value} + ${amount} ` +
      `WHERE ${rowCondition(syntax, row, (key) => parameters.bind(key))} AND ${value} IS NOT NULL ` +
      `RETURNING ${value}::bigint::text AS moved, ${FLUSH_ON_COMMIT} AS synchronous`,
    parameters.values,
  );
  return rows.map(({ moved }) => BigInt(moved));
}

export async function addToSeries(
  runner: QueryRunner,
  table: ObjectName,
  rows: readonly SeriesRow[],
  condition?: string,
): Promise<Map<string, bigint> | undefined> {
  const amounts = (): string =>
    JSON.stringify(Object.fromEntries(rows.map(({ key, amount }) => [key, String(amount)])));
  const isUniform = rows.every(({ amount }) => amount === rows[0]!.amount);
  const answers = await changeIf(runner, condition, (bind) => {
    const cells = rows.map(({ key, label, lastNumber, amount }) => [
      key,
      label,
      String(lastNumber + amount),
    ]);
    // One parameter for all rows spares the server the planning of each. They keep their order.
    const source =
      cells.length === 1
        ? `VALUES (${cells[0]!.map(bind).join(', ')})`
        : `SELECT cell ->> 0, cell ->> 1, (cell ->> 2)::bigint FROM jsonb_array_elements(${bind(JSON.stringify(cells))}::jsonb) cell`;
    const amount = isUniform
      ? rows[0]!.amount
      : `(${bind(amounts())}::jsonb ->> stored.series_key::text)::bigint`;
    return (
      `INSERT INTO ${qualify(syntax, table)} AS stored (series_key, series, last_number) ${source} ` +
      `ON CONFLICT (series_key) DO UPDATE SET last_number = stored.last_number + ${amount} ` +
      `RETURNING series_key || ' ' || last_number AS answer`
    );
  });
  return (
    answers &&
    new Map(answers.map((answer) => answer.split(' ')).map(([key, last]) => [key!, BigInt(last!)]))
  );
}

/**
 * Runs a statement that returns a text column `answer`, or returns `undefined` if `condition` is false. The
 * table may then be gone, and a plain statement would abort the caller's transaction. So a DO block checks
 * first, in the same round trip. It takes no parameters, and returns its result as a notice.
 */
async function changeIf(
  runner: QueryRunner,
  condition: string | undefined,
  statement: (bind: (text: string) => string) => string,
): Promise<string[] | undefined> {
  const client = (await runner.connect()) as NodeJS.EventEmitter & { connection?: unknown };
  // Only pg's own client emits notices, so other clients check `condition` in a separate statement.
  const looksFirst = condition && !client.connection;
  if (looksFirst && (await select(runner, `SELECT 1 WHERE ${condition}`)).length === 0)
    return undefined;
  if (!condition || looksFirst) {
    const parameters = new BoundValues(syntax);
    const rows = await select<{ answer: string }>(
      runner,
      statement((text) => parameters.bind(text)),
      parameters.values,
    );
    return rows.map(({ answer }) => answer);
  }
  const tag = `nestjs-idgen ${randomUUID()} `;
  const block =
    `DECLARE answers text; BEGIN IF ${condition} THEN WITH changed AS (${statement(syntax.literal)}) ` +
    `SELECT string_agg(answer, ',') INTO answers FROM changed; RAISE INFO USING MESSAGE = '${tag}' || answers; END IF; END`;
  let answers: string[] | undefined;
  const hear = (notice: { message?: string }): void => {
    if (notice.message?.startsWith(tag)) answers = notice.message.slice(tag.length).split(',');
  };
  client.on('notice', hear);
  await execute(runner, `DO ${syntax.literal(block)}`).finally(() => client.off('notice', hear));
  return answers;
}
