import { Column, Entity, PrimaryColumn } from 'typeorm';

export const range = (first: number, last: number) =>
  Array.from({ length: last - first + 1 }, (_, index) => first + index);
export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));
export const ascending = (values: number[]) => [...values].sort((left, right) => left - right);

/** The error that `work` fails with, after checking its code. */
export async function failure(work: Promise<unknown>, code: string, ...parts: (string | RegExp)[]) {
  const error = await work.then(
    () => undefined,
    (thrown) => thrown,
  );
  expect({ code: error?.code, message: error?.message }).toMatchObject({ code });
  for (const part of parts) expect(error.message).toMatch(part);
  return error;
}

export const refusedAtStart = (work: Promise<unknown>, ...parts: (string | RegExp)[]) =>
  failure(work, 'INVALID_CONFIGURATION', ...parts);

/** An entity `Item` with an `id` that has these decorators, and a nullable `name`. */
export function item(
  decorators: PropertyDecorator | PropertyDecorator[],
  column: any = { type: 'int' },
  table = 'item',
) {
  @Entity(table)
  class Item {
    id: any;
    @Column({ type: 'varchar', nullable: true }) name: string;
  }
  for (const decorate of [...[decorators].flat(), PrimaryColumn(column)])
    decorate(Item.prototype, 'id');
  return Item;
}

export class RolledBack extends Error {}

/** Runs `work` in a transaction, or a savepoint, and rolls it back. */
export async function rolledBack(manager, work) {
  const attempt = manager.transaction(async (inside) => {
    await work(inside);
    throw new RolledBack();
  });
  await expect(attempt).rejects.toBeInstanceOf(RolledBack);
}

export async function eventually<T>(check: () => T, ms = 20_000) {
  for (
    const deadline = Date.now() + ms;
    ;
    await new Promise((resolve) => setTimeout(resolve, 20))
  ) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Runs the SQL that an error's message gives, in one transaction. A lone slash only ends a block for Oracle's tools. */
export function runAdvice(ds, message: string) {
  const statements = message.split('\n').filter((line) => /^ {2}\s*[^\s/].*[^:]$/.test(line));
  return ds.transaction(async (manager) => {
    for (const statement of statements) await manager.query(statement.trim());
  });
}
