import { IdGenError, invalidArgument } from '../common/errors.js';
import { ignore } from '../common/time-limit.js';
import { driverOf } from '../dialects/index.js';
import { counterKey, parseObjectName } from '../generators/counter/object-names.js';
import type { Resources } from '../generators/resources.js';
import { counterStore } from '../storage/counters/row-store.js';

/** One value of a sequence, by its name in the database. */
export async function drawFromSequence(
  resources: Resources,
  sequenceName: string,
): Promise<number | bigint> {
  if (typeof sequenceName !== 'string' || !/^[^\0]{1,255}$/.test(sequenceName))
    throw invalidArgument("The sequence's name must be text of 1 to 255 characters.");
  const { dataSource } = resources;
  if (!resources.dialect)
    throw invalidArgument(
      `Driver "${driverOf(dataSource)}" is not supported. Query the sequence yourself.`,
    );
  const location = { sequence: resources.place(parseObjectName(dataSource, sequenceName)) };

  // A raw value of a declared sequence may lie in a block that a writer holds, so take an id from the pool.
  const { plans } = resources.counters;
  const declared =
    plans.get(counterKey(dataSource, location)) ??
    plans.get(counterKey(dataSource, { sequence: { ...location.sequence, exact: false } }));
  if (declared) return (await declared.counter.take(1))[0]!;

  const database = resources.connect();
  const store = counterStore(database, location);
  return database.session.run(`get a value from sequence ${sequenceName}`, async (runner) => {
    const state = await store.inspect(runner);
    if (state.status === 'missing')
      throw new IdGenError(
        'COUNTER_MISSING',
        `Sequence ${sequenceName} does not exist. Check its name and schema, or create it.`,
      );
    if (state.status === 'unusable')
      throw new IdGenError('COUNTER_MISMATCH', `Sequence ${sequenceName}: ${state.causeAndFix}`);
    const value = (await store.fetch(runner, 1))[0]!;
    database.session.keep(store, {
      redo: (again) => store.advance(again, value + 1n),
      lost: ignore,
    });
    return value;
  });
}
