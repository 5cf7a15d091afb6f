import type { Located } from '../sql/catalog.js';
import { type CounterState, displayName } from './counter-store.js';

/** What the catalog alone says about a sequence, unless it is there to be read. */
export function absenceOf({ name, found, ambiguity }: Located): CounterState | undefined {
  if (ambiguity) return { status: 'unusable', causeAndFix: ambiguity };
  if (!found) return { status: 'missing', onlyRow: false };
  if (found.isSequence) return undefined;
  return {
    status: 'unusable',
    causeAndFix: `${displayName(name)} is a table, not a sequence. Choose another sequenceName or, on MariaDB, use type: 'mysql'.`,
  };
}

export function sequenceState(
  sql: string,
  settings: { increment: string; maximum: string; cycles: boolean; position: string | null },
): CounterState {
  const increment = BigInt(settings.increment);
  if (settings.cycles)
    return {
      status: 'unusable',
      causeAndFix: `the sequence cycles, so it would repeat values. Run: ALTER SEQUENCE ${sql} NO CYCLE`,
    };
  if (increment <= 0n)
    return {
      status: 'unusable',
      causeAndFix: `the sequence is descending (increment ${increment}). Use a sequence with a positive increment.`,
    };
  const position = settings.position === null ? undefined : BigInt(settings.position);
  return { status: 'ready', position, increment, maximum: BigInt(settings.maximum) };
}
