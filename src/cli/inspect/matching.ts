import { SHARED_NAME } from '../../schema/rival-counters.js';
import type { Counter, Key, Survey } from './survey.js';

/** Where a table's ids come from, as far as the database shows. */
export interface Match {
  readonly key: Key;
  /** How `counter` was matched. Absent if no counter fits, or several fit equally. */
  by?: 'column' | 'name' | 'position' | 'sharing';
  counter?: Counter;
  /** Other counters that could serve it. */
  rivals: Counter[];
  readonly ruledOut: Counter[];
}

/** With `pooled` and JPA's default size of 50, a counter row is at most this far above the highest id. */
const ROW_LEAD = 99n;

export const countsBlocks = ({ row }: Counter): boolean =>
  row?.valueColumnName.toLowerCase() === 'sequence_next_hi_value';

const isShared = ({ name }: Counter): boolean => SHARED_NAME.test(name);
const plain = (name: string): string => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');

/** How far a counter is above a table's highest id. If negative, it cannot have generated that id. */
export function leadOf(counter: Counter, highest?: bigint): bigint | undefined {
  if (counter.position === undefined || highest === undefined || countsBlocks(counter))
    return undefined;
  return counter.position - highest - (counter.row ? 0n : 1n);
}

/** Whether the highest id lies in the counter's latest blocks or, with `withCache`, within its cache. */
function fits(counter: Counter, { highest }: Key, withCache: boolean): boolean {
  const lead = leadOf(counter, highest);
  if (lead === undefined || lead < 0n) return false;
  if (!counter.sequence) return lead < ROW_LEAD;
  const { step, cache, isDrawn } = counter.sequence;
  return isDrawn && lead < step * (withCache && cache > 1n ? cache + 1n : 2n) - 1n;
}

function namesFor({ table, name }: Key): Set<string> {
  return new Set(
    [table, table + name].flatMap((stem) =>
      ['', 'seq', 'sequence', 'ids', 'gen', 'generator']
        .flatMap((word) => [stem + word, word + stem])
        .map(plain),
    ),
  );
}

export function matchKeys({ keys, counters, defaults }: Survey): Match[] {
  const free = counters.filter(
    (counter) => counter.name && (counter.row || isShared(counter) || !defaults.has(counter.name)),
  );
  const plainNames = free.map(({ name }) => plain(name));
  const named = new Map(
    keys.map((key) => {
      const names = namesFor(key);
      return [key, free.filter((_, index) => names.has(plainNames[index]!))];
    }),
  );
  const spokenFor = new Set([...named.values()].flat());
  const unnamed = free.filter((counter) => !spokenFor.has(counter));

  const matches = keys.map((key): Match => {
    if (key.mapped.kind !== 'integer' || key.parent) return { key, rivals: [], ruledOut: [] };
    const own = counters.filter(({ sequence, name }) => sequence && name === key.sequence);
    const isBehind = (counter: Counter): boolean => (leadOf(counter, key.highest) ?? 0n) < 0n;
    const ruledOut = [...new Set([...own, ...named.get(key)!, ...unnamed.filter(isShared)])].filter(
      isBehind,
    );
    const byName = named.get(key)!.filter((counter) => !isBehind(counter));
    const rivals = unnamed.filter((counter) => !isBehind(counter) && !own.includes(counter));
    if (byName.length > 1) return { key, rivals: byName, ruledOut };
    if (byName.length === 1)
      return { key, by: 'name', counter: byName[0], rivals: rivals.filter(isShared), ruledOut };
    if (!key.isAuto || own.some(isBehind)) return { key, rivals, ruledOut };
    const close = rivals.filter((counter) => isShared(counter) || fits(counter, key, false));
    return { key, by: 'column', counter: own[0], rivals: close, ruledOut };
  });

  const open = (): Match[] =>
    matches.filter(({ by, rivals }) => !by && !rivals.some((rival) => spokenFor.has(rival)));
  // Each match rules its counter out for the other tables, which may leave one with a single candidate.
  while (matchByPosition(open(), false) || matchByPosition(open(), true));
  for (const match of open()) {
    const [shared, other] = match.rivals.filter(isShared);
    const isContested = match.rivals.some(
      (rival) => rival !== shared && fits(rival, match.key, true),
    );
    if (shared && !other && !isContested) choose(match, shared, 'sharing');
  }
  return matches;
}

/**
 * Matches one table that exactly one counter fits. Unless that counter is shared, it must not also be
 * the only fit for another table.
 */
function matchByPosition(open: Match[], withCache: boolean): boolean {
  const fitting = open.map(({ key, rivals }) =>
    rivals.filter((rival) => fits(rival, key, withCache)),
  );
  const alone = fitting.map((some) => (some.length === 1 ? some[0] : undefined));
  const index = alone.findIndex(
    (counter) =>
      counter && (isShared(counter) || alone.indexOf(counter) === alone.lastIndexOf(counter)),
  );
  const counter = alone[index];
  if (!counter) return false;
  choose(open[index]!, counter, isShared(counter) ? 'sharing' : 'position');
  if (!isShared(counter))
    for (const match of open) match.rivals = match.rivals.filter((rival) => rival !== counter);
  return true;
}

function choose(match: Match, counter: Counter, by: Match['by']): void {
  Object.assign(match, { by, counter, rivals: match.rivals.filter((rival) => rival !== counter) });
}
