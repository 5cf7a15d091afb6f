import { IdGenError, messageOf } from '../common/errors.js';
import type { GenerationContext } from '../generators/id-generator.js';
import type { ValueSource } from '../planning/plan.js';

/** Runs a generator for a batch, and holds it to its contract. `label` says for whom. */
export async function generateValues(
  source: ValueSource,
  contexts: readonly GenerationContext<unknown>[],
  label: string,
): Promise<unknown[]> {
  const { generator } = source;
  if (generator.transactional && !contexts[0]!.manager.queryRunner?.isTransactionActive) {
    throw new IdGenError(
      'TRANSACTION_REQUIRED',
      `${label} must be generated in the transaction that stores it, or a failure would leave a gap. Use save(), or run inside dataSource.transaction() and pass its manager.`,
    );
  }
  let values: unknown[] = [];
  try {
    if (generator.generateMany) values = await generator.generateMany(contexts);
    // One after another: they may all query on the caller's one connection.
    else for (const context of contexts) values.push(await generator.generate(context));
  } catch (error) {
    throw generatorFailure(source, label, error);
  }
  if (values?.length !== contexts.length || values.includes(undefined) || values.includes(null)) {
    throw new IdGenError(
      'GENERATOR_FAILED',
      `${label}: generator ${source.name} returned no value, or not one for each row. Return a value on every path.`,
    );
  }
  return values;
}

export function generatorFailure(source: ValueSource, label: string, cause: unknown): IdGenError {
  if (cause instanceof IdGenError)
    return new IdGenError(cause.code, `${label}: ${cause.message}`, {
      cause: cause.cause ?? cause,
    });
  return new IdGenError(
    'GENERATOR_FAILED',
    `${label}: generator ${source.name} threw: ${messageOf(cause)}. See this error's cause.`,
    { cause },
  );
}
