import type { OptimizerName } from '../../allocation/optimizer.js';

/** The Java library whose default names, sizes and block arithmetic are used. */
export type Preset = 'hibernate-6' | 'hibernate-5' | 'hibernate-legacy' | 'quarkus' | 'eclipselink';

export type Bare = 'auto' | 'sequence' | 'table';

export interface Naming {
  /** The generator's name, if it has one. */
  readonly generator?: string;
  /** The same, through the data source's naming strategy. */
  readonly generatorAsTable?: string;
  /** The table of the entity that is served, if there is one. */
  readonly table?: string;
  /** Set when a `@GeneratedValue` stands alone, without a generator. */
  readonly bare?: Bare;
}

/** One Java library's defaults for what a mapping leaves out. */
export interface PresetRules {
  /** What AUTO means for a number. `native` is a sequence on PostgreSQL, else IDENTITY. */
  readonly auto: 'sequence' | 'table' | 'native';
  readonly optimizer: Record<'sequence' | 'table', OptimizerName>;
  readonly bareSize: Record<Bare, number>;
  sequenceName(naming: Naming): string;
  tableName(naming: Naming): string;
  rowKey(naming: Naming): string;
  readonly keyColumn: string;
  readonly valueColumn: string;
  readonly columnTypes?: { readonly key: string; readonly value: string };
  readonly storedLastUsed: boolean;
  /** What is added to a table generator's `initialValue` to get its first id. */
  readonly tableOffset: bigint;
  /** Hibernate's old generators: a legacy-hilo block has `allocationSize` ids, not `allocationSize + 1`. */
  readonly oldMappings?: boolean;
  /** How the Java library mishandles a pooled counter that is still at its initial value. */
  readonly freshPooled?: 'duplicates' | 'fails';
  /** On MySQL the Java library turns SEQUENCE into IDENTITY, and would never read our one-row table. */
  readonly nativeSequence?: boolean;
}

const hibernate6: PresetRules = {
  auto: 'sequence',
  optimizer: { sequence: 'pooled', table: 'pooled' },
  bareSize: { auto: 50, sequence: 50, table: 50 },
  sequenceName: ({ generatorAsTable, table }) => generatorAsTable ?? `${table}_seq`,
  tableName: ({ generatorAsTable }) => generatorAsTable ?? 'hibernate_sequences',
  rowKey: ({ bare, table, generator }) => (bare ? 'default' : (table ?? generator!)),
  keyColumn: 'sequence_name',
  valueColumn: 'next_val',
  storedLastUsed: true,
  tableOffset: 1n,
};

export const PRESETS: Record<Preset, PresetRules> = {
  'hibernate-6': hibernate6,
  quarkus: {
    ...hibernate6,
    optimizer: { sequence: 'pooled-lo', table: 'pooled-lo' },
    sequenceName: ({ generatorAsTable, table }) => generatorAsTable ?? `${table}_SEQ`,
  },
  'hibernate-5': {
    ...hibernate6,
    bareSize: { auto: 1, sequence: 1, table: 1 },
    sequenceName: ({ generatorAsTable }) => generatorAsTable ?? 'hibernate_sequence',
    freshPooled: 'duplicates',
  },
  'hibernate-legacy': {
    ...hibernate6,
    auto: 'native',
    optimizer: { sequence: 'legacy-hilo', table: 'legacy-hilo' },
    bareSize: { auto: 1, sequence: 10, table: 32_768 },
    sequenceName: () => 'hibernate_sequence',
    tableName: () => 'hibernate_sequences',
    rowKey: ({ table, generator }) => table ?? generator!,
    valueColumn: 'sequence_next_hi_value',
    storedLastUsed: false,
    oldMappings: true,
  },
  eclipselink: {
    auto: 'table',
    optimizer: { sequence: 'pooled', table: 'pooled-lo' },
    bareSize: { auto: 50, sequence: 50, table: 50 },
    sequenceName: ({ generator }) => generator ?? 'SEQ_GEN_SEQUENCE',
    tableName: () => 'SEQUENCE',
    rowKey: ({ bare, generator }) => generator ?? (bare === 'auto' ? 'SEQ_GEN' : 'SEQ_GEN_TABLE'),
    keyColumn: 'SEQ_NAME',
    valueColumn: 'SEQ_COUNT',
    columnTypes: { key: 'varchar(50)', value: 'decimal(38)' },
    storedLastUsed: true,
    tableOffset: 0n,
    freshPooled: 'fails',
    nativeSequence: true,
  },
};
