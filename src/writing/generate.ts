import { generatorFailure, IdGenError, transactionRequired } from '../common/errors.js';
import type { GenerationContext, IdGenerator } from '../generators/id-generator.js';
import type { ValueSource } from '../planning/plan.js';
import { watchingPool } from './pool-waits.js';
import type { Route } from './routing.js';

/** Runs a generator for a batch, and checks that it keeps its contract. `label` is for error messages. */
export async function generateValues(
  source: ValueSource,
  { generator }: Route,
  contexts: readonly GenerationContext<unknown>[],
  label: string,
): Promise<unknown[]> {
  if (generator.transactional && !contexts[0]!.manager.queryRunner?.isTransactionActive)
    throw transactionRequired(label);
  let values: unknown[];
  try {
    const run = (): Promise<unknown[]> => valuesFrom(generator, contexts);
    values = await (source.isCustom ? watchingPool(contexts[0]!.manager, run) : run());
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

async function valuesFrom(
  generator: IdGenerator<unknown, unknown>,
  contexts: readonly GenerationContext<unknown>[],
): Promise<unknown[]> {
  const atHand = (context: GenerationContext<unknown>): unknown =>
    context.event === 'insert' && !generator.transactional
      ? generator.tryGenerate?.(context)
      : undefined;
  if (generator.generateMany) {
    const only = contexts.length === 1 ? atHand(contexts[0]!) : undefined;
    return only == null ? generator.generateMany(contexts) : [only];
  }
  // One after another: they may all query on the caller's one connection.
  const values: unknown[] = [];
  for (const context of contexts)
    values.push(atHand(context) ?? (await generator.generate(context)));
  return values;
}
