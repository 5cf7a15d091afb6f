import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../../storage/dialect.js';
import type { GaplessRules } from './gapless-rules.js';
import { columnsNamed } from './named-properties.js';

type Option = 'when' | 'scope' | 'date';

/** The `select: false` columns that a `when`, `scope` or `date` function has been seen to read. */
export const hiddenButRead = new WeakSet<ColumnMetadata>();

/** The columns that one entity's number depends on. A function may depend on any. */
export class Dependencies {
  private readonly declared: Record<Option, ColumnMetadata[] | undefined>;

  constructor(
    private readonly metadata: EntityMetadata,
    private readonly number: ColumnMetadata,
    { options: { when, scope, date }, condition }: GaplessRules,
  ) {
    const named = (names: typeof scope | typeof date = []): ColumnMetadata[] | undefined =>
      typeof names === 'function'
        ? undefined
        : [names].flat().flatMap((name) => columnsNamed(metadata, name));
    this.declared = {
      when: when ? condition?.columnsOf(metadata) : [],
      scope: named(scope),
      date: named(date),
    };
  }

  /** Whether all columns are known, which means that no option is a function. */
  get areDeclared(): boolean {
    return Object.values(this.declared).every(Boolean);
  }

  /** The columns that an option names. A function names none. */
  of(option: Option): ColumnMetadata[] {
    return this.declared[option] ?? [];
  }

  /** Whether an UPDATE that sets these columns may change what an option gives. */
  mayChange(option: Option, isSet: (column: ColumnMetadata) => boolean): boolean {
    const movesByItself = ({ isUpdateDate, isVersion, asExpression }: ColumnMetadata): boolean =>
      isUpdateDate || isVersion || !!asExpression;
    return this.declared[option]?.some((column) => isSet(column) || movesByItself(column)) ?? true;
  }

  /** The columns to read from a row in order to evaluate `when`, `scope` and `date` and see its number. */
  get columns(): ColumnMetadata[] {
    const { metadata, number, declared } = this;
    const named = Object.values(declared).flatMap((columns) => columns ?? []);
    const visible = this.areDeclared ? [] : visibleColumns(metadata);
    return [...new Set([...metadata.primaryColumns, number, ...named, ...visible])];
  }
}

export function storedColumns({ columns }: EntityMetadata): ColumnMetadata[] {
  return columns.filter(
    ({ isVirtualProperty, isDiscriminator, isVirtual }) =>
      !isVirtualProperty && !(isDiscriminator && isVirtual),
  );
}

/**
 * The columns loaded for an option's function. A `select: false` column may be large or unreadable for
 * this role, so it is left out until a function reads it.
 */
export function visibleColumns(metadata: EntityMetadata): ColumnMetadata[] {
  return storedColumns(metadata).filter(
    (column) => column.isSelect || column.isPrimary || hiddenButRead.has(column),
  );
}

/** The columns that any of these number columns depends on, without duplicates. */
export function columnsFor(
  all: Iterable<{ readonly dependencies: Dependencies }>,
): ColumnMetadata[] {
  const columns = [...new Set(all)].flatMap(({ dependencies }) => dependencies.columns);
  return [...new Map(columns.map((column) => [column.databaseName, column])).values()];
}
