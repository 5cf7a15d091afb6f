import { isDeepStrictEqual } from 'node:util';
import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { unsupportedWrite } from '../../common/errors.js';
import { keyText } from '../../common/text.js';
import type { RowRule, RuledWrite, Slot } from '../../generators/extensions.js';
import type { Database } from '../../storage/database.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import { withRunner } from '../../storage/sql/statements.js';
import { AssignedNumbers } from './assigned-numbers.js';
import { exclusivelyOn } from './counts.js';
import { passStoredNumbers } from './drift.js';
import { keyOf, planOf } from './entry.js';
import type { GaplessNumberOptions } from './gapless-rules.js';
import { InsertedNumbers } from './inserted-numbers.js';
import { NumberedWrite } from './numbered-write.js';
import type { NumberingMemory } from './numberer.js';
import { storedNumbersOf } from './series-plan.js';
import { unnumberedRows } from './unnumbered-rows.js';

/** Keeps the four rules of document numbers on every write of one data source. */
export class DocumentRule implements RowRule {
  private readonly withDrafts = new Set<ColumnMetadata>();
  private readonly memories = new WeakMap<QueryRunner, NumberingMemory>();
  private readonly assigned = new AssignedNumbers();
  private readonly inserted = new InsertedNumbers();

  constructor(private readonly database: Database) {}

  serving(column: ColumnMetadata | undefined, { when }: GaplessNumberOptions): this {
    if (column && when) this.withDrafts.add(column);
    return this;
  }

  leavesEmpty(column: ColumnMetadata): boolean {
    return this.withDrafts.has(column);
  }

  needsTransaction(column: ColumnMetadata, values: ObjectLiteral, isUpdate: boolean): boolean {
    const value: unknown = column.getEntityValue(values);
    return (value != null && value !== '') || (isUpdate && this.withDrafts.has(column));
  }

  async watchImport(
    runner: QueryRunner,
    column: ColumnMetadata,
    route: Slot['route'],
  ): Promise<() => Promise<void>> {
    const plan = planOf({ route });
    const served = plan.columns.filter(({ stored }) =>
      isDeepStrictEqual(stored, storedNumbersOf(plan, column)!.stored),
    );
    const unnumbered = async (): Promise<string[]> => {
      const keys: string[] = [];
      for (const numbers of served)
        if (await numbers.isReadable(runner))
          for await (const view of unnumberedRows(
            this.database.dialect.syntax,
            runner,
            plan.rules,
            numbers,
          ))
            keys.push(keyText(keyOf(numbers.metadata, view)));
      return keys;
    };
    const before = new Set(await unnumbered());
    return async () => {
      if ((await unnumbered()).some((key) => !before.has(key)))
        throw unsupportedWrite(
          served[0]!.label,
          'INSERT … SELECT has stored a row that is no draft and has no number. Roll the transaction back. Then select a number for each such row, or load the rows and use insertAll.',
        );
      await exclusivelyOn(runner, () => passStoredNumbers(runner, plan));
    };
  }

  apply(write: RuledWrite): Promise<(() => Promise<void>) | undefined> {
    return withRunner(write.manager, async (runner) => {
      const memory = getOrCreate(this.memories, runner, (): NumberingMemory => ({
        claims: new Map(),
        reserved: new Set(),
        assigned: this.assigned,
        inserted: this.inserted,
      }));
      const numbering = new NumberedWrite(this.database, runner, write, memory);
      await numbering.prepare();
      return numbering.needsCheck ? (): Promise<void> => numbering.check() : undefined;
    });
  }
}
