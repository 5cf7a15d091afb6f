import type { InsertResult, ObjectLiteral } from 'typeorm';
import { chunksOf } from '../common/collections.js';
import { isShared } from '../storage/sql/statements.js';
import type { Feature, Sending } from './feature.js';
import type { InsertStatement } from './insert-statement.js';
import type { WritePath } from './write-path.js';

/** Passes an INSERT through the features that serve its entity, and then to `send`. */
export function throughFeatures(
  features: readonly Feature[],
  sending: Sending,
  send: (sending: Sending) => Promise<InsertResult>,
): Promise<InsertResult> {
  return features.reduceRight<typeof send>(
    (proceed, feature) =>
      feature.aroundInsert ? (given) => feature.aroundInsert!(given, proceed) : proceed,
    send,
  )(sending);
}

/** Sends the rows in a feature's own way, or else through TypeORM's INSERT, as one statement for each `size` rows. */
export function sendRows(
  path: WritePath,
  statement: InsertStatement,
  rows: ObjectLiteral[],
  size: number,
): Promise<InsertResult> {
  return rows.length < path.fewestRowsByFeature
    ? sendInChunks(statement, rows, size)
    : sendByFeature(path.features, statement, rows, size);
}

async function sendByFeature(
  features: readonly Feature[],
  statement: InsertStatement,
  rows: ObjectLiteral[],
  size: number,
): Promise<InsertResult> {
  for (const feature of features) {
    const result = await feature.sendRows?.(statement, rows);
    if (result) return result;
  }
  return sendInChunks(statement, rows, size);
}

/** Runs TypeORM's INSERT, as one statement for each `size` rows. */
export async function sendInChunks(
  statement: InsertStatement,
  rows: ObjectLiteral[],
  size: number,
): Promise<InsertResult> {
  if (rows.length <= size) return statement.run(rows);
  const parts: InsertResult[] = [];
  const sends = Array.from(chunksOf(rows, size), (chunk) => async () => {
    const part = await statement.copy().run(chunk);
    parts.push(part);
    return part;
  });
  return Object.assign(await sendAll(statement, sends), {
    identifiers: parts.flatMap(({ identifiers }) => identifiers),
    generatedMaps: parts.flatMap(({ generatedMaps }) => generatedMaps),
  });
}

/** Runs the parts of a split INSERT in one transaction where that is safe, and joins their results. */
export async function sendAll<Result extends { raw: unknown; affected?: number }>(
  { pipeline, runner, progress }: InsertStatement,
  sends: (() => Promise<Result>)[],
): Promise<Result> {
  if (sends.length === 1) {
    const result = await sends[0]!();
    progress.hasStored = true;
    return result;
  }
  const results: Result[] = [];
  const sendEach = async (): Promise<void> => {
    for (const send of sends) {
      results.push(await send());
      progress.hasStored = true;
    }
  };
  const isOwnTransaction = !runner.isTransactionActive && !isShared(runner);
  await pipeline.parts.transactions.atomically(runner, sendEach).catch((error: unknown) => {
    if (isOwnTransaction) progress.hasStored = false;
    throw error;
  });
  const whole = results.at(-1)!;
  whole.affected = results.reduce((sum, result) => sum + affectedBy(result), 0);
  if (Array.isArray(whole.raw)) whole.raw = results.flatMap(({ raw }) => raw as unknown[]);
  else if (typeof whole.raw === 'object' && whole.raw && whole.affected > 0)
    Object.assign(whole.raw, { affectedRows: whole.affected });
  return whole;
}

function affectedBy({ raw, affected }: { raw: unknown; affected?: number }): number {
  return affected ?? (raw as { affectedRows?: number } | undefined)?.affectedRows ?? 0;
}
