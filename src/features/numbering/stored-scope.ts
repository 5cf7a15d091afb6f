import type { EntityMetadata, QueryRunner } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import type { ObjectName, StoredColumn } from '../../storage/counters/counter-store.js';
import type { ColumnMetadata, Dialect } from '../../storage/dialect.js';
import { tableOf } from '../../storage/sql/statements.js';
import type { GaplessRules } from './gapless-rules.js';
import { scopeText } from './named-properties.js';
import { type Read, type Trace, trace } from './reads.js';
import type { Group } from './search.js';

/** Finds the columns that `scope` reads, and computes a stored row's scope from them. */
export class StoredScope {
  private readonly known = new Map<string, Read>();
  private own?: ColumnMetadata[];
  /** Where the tables are that `scope` reads through relations. */
  private readonly related = new Map<string, ObjectName>();

  constructor(
    private readonly metadata: EntityMetadata,
    private readonly rules: GaplessRules,
    private readonly dialect: Dialect,
    private readonly place: (name: ObjectName) => ObjectName,
  ) {}

  /**
   * The columns that `scope` is known to read. Other rows may reveal more, and searches must
   * then be repeated.
   */
  get reads(): Read[] {
    return [...this.known.values()];
  }

  /** The entity's own columns that `scope` is known to read. */
  get ownColumns(): ColumnMetadata[] {
    if (!this.own) this.traceScope(() => undefined);
    return (this.own ??= this.reads.flatMap(
      ({ column, relations }) => relations[0]?.joinColumns ?? column,
    ));
  }

  /** Where a related table is for this schema: a tenant may have its own, or share one. */
  readonly locate = async (runner: QueryRunner, table: ObjectName): Promise<ObjectName> => {
    const own = this.place(table);
    return own === table || (await this.dialect.findObjects(runner, own)).length > 0 ? own : table;
  };

  readonly placed = (name: ObjectName): ObjectName =>
    this.related.get(name.name) ?? this.place(name);

  storedAs({ entityMetadata, databaseName }: ColumnMetadata): StoredColumn {
    return { table: this.placed(tableOf(entityMetadata)), name: databaseName };
  }

  get isInColumns(): boolean {
    const { reads, isOpaque } = this.traceScope(() => undefined);
    return reads.size > 0 && !isOpaque;
  }

  private traceScope(valueOf: (read: Read) => unknown): Trace {
    const traced = trace(
      this.metadata,
      this.rules.readerOf('scope', this.metadata) ?? ignore,
      valueOf,
    );
    for (const read of traced.reads.values()) {
      if (!this.known.has(read.path)) this.own = undefined;
      this.known.set(read.path, read);
    }
    return traced;
  }

  of(valueOf: (read: Read) => unknown): string | undefined {
    const { value, isOpaque } = this.traceScope(valueOf);
    return isOpaque ? undefined : scopeText(value);
  }

  ofGroup(group: Group, reads: readonly Read[] = this.reads): string | undefined {
    const { driver } = this.metadata.connection;
    return this.of(({ path, column }) => {
      const index = reads.findIndex((read) => read.path === path);
      return index < 0 ? undefined : driver.prepareHydratedValue(group[`c${index}`], column);
    });
  }

  async locateRelated(runner: QueryRunner): Promise<void> {
    for (const { inverseEntityMetadata } of this.reads.flatMap(({ relations }) => relations)) {
      const table = tableOf(inverseEntityMetadata);
      this.related.set(table.name, await this.locate(runner, table));
    }
  }

  /** Whether `scope` includes its columns' values unchanged, so that different values mean different scopes. */
  get keepsValuesApart(): boolean {
    if (typeof this.rules.options.scope !== 'function') return true;
    const sampleOf = ({ path }: Read): string => ` Sample of ${path} `;
    const scope = this.of(sampleOf);
    return this.reads.every((read) => scope?.includes(sampleOf(read)));
  }
}
