import type { EntityMetadata } from 'typeorm';
import type { Resources } from '../../generators/resources.js';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { GaplessRules } from './gapless-rules.js';
import type { SeriesTable } from './series-table.js';
import type { StoredNumbers } from './stored-numbers.js';

/** The counts under one name, and the columns that hold their numbers. */
export interface SeriesPlan {
  readonly rules: GaplessRules;
  readonly table: SeriesTable;
  readonly columns: StoredNumbers[];
  readonly resources: Resources;
  /**
   * By series key: the count at which this process found no higher stored number. From there
   * on, the rows need no check.
   */
  readonly clear: Map<string, bigint>;
}

export function storedNumbersOf(
  { columns }: SeriesPlan,
  column?: ColumnMetadata,
  metadata?: EntityMetadata,
): StoredNumbers | undefined {
  return (
    columns.find(
      (served) => served.column === column && (!metadata || served.metadata === metadata),
    ) ?? columns[0]
  );
}
