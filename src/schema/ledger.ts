import type { Arithmetic } from '../allocation/optimizer.js';
import { pathOf } from '../generators/counter/object-names.js';
import type { CounterLocation, StoredColumn } from '../storage/counters/counter-store.js';

/**
 * The entries of `idgen_ledger`. A counter's entry says how its values became ids, which its
 * definition does not show. A column's entry is the key of the counter that last filled it.
 */
export type Ledger = ReadonlyMap<string, unknown>;

export interface CounterEntry {
  readonly location: CounterLocation;
  readonly arithmetic: Arithmetic;
}

export const IDENTITY_KEY = 'identity';
export const NO_COUNTER_KEY = 'none';

export function counterSubject(key: string): string {
  return `counter ${key}`;
}

export function columnSubject({ table, name }: StoredColumn): string {
  return `column ${pathOf([table.schema, table.name, name])}`;
}

export function counterEntry(ledger: Ledger | undefined, key: string): CounterEntry | undefined {
  return ledger?.get(counterSubject(key)) as CounterEntry | undefined;
}
