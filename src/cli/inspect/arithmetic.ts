import type { Preset } from '../../generators/counter/presets.js';
import { countsBlocks, leadOf } from './matching.js';
import type { Counter } from './survey.js';

/** The counters in use, each with the highest id of the tables that it serves. */
export type Served = ReadonlyMap<Counter, bigint | undefined>;

export interface Library {
  readonly compatibleWith: Preset;
  readonly evidence: string;
  /** Java chooses pooled-lo for a whole application, so one sequence that shows it decides for all. */
  readonly prefersLo: boolean;
}

export type Options = Record<string, string | number | boolean>;

const COMMON_SIZES = [50n, 100n, 20n, 10n, 1000n, 500n, 25n, 5n, 1n];
const isEclipseLink = ({ name, row }: Counter): boolean =>
  /^seq_gen/i.test(name) || row?.valueColumnName.toLowerCase() === 'seq_count';

export function libraryOf(counters: readonly Counter[], served: Served): Library {
  // Under pooled, no id is above the last value that was drawn.
  const low = [...served].find(([counter, highest]) => {
    const { step = 1n, isDrawn } = counter.sequence ?? {};
    return isDrawn && (leadOf(counter, highest) ?? step) < step - 1n;
  })?.[0];
  const signs: [Preset, Counter | undefined, string][] = [
    ['eclipselink', counters.find(isEclipseLink), "has EclipseLink's names"],
    ['hibernate-legacy', counters.find(countsBlocks), "has the column of Hibernate's old mappings"],
    [
      'hibernate-5',
      [...served.keys()].find(({ name }) => name.toLowerCase() === 'hibernate_sequence'),
      "is Hibernate 5's default",
    ],
    ['quarkus', low, 'has an id above its last value, as under pooled-lo'],
  ];
  const [compatibleWith = 'hibernate-6', counter, sign] = signs.find(([, found]) => found) ?? [];
  const evidence = counter ? `${counter.label} ${sign}` : 'nothing points to another library';
  return { compatibleWith, evidence, prefersLo: !!low };
}

/** The generator options for a counter, and the assumptions to confirm against the Java code. */
export function generatorOf(
  counter: Counter,
  highest: bigint | undefined,
  library: Library,
): { options: Options; confirm: string[] } {
  const { name, row, sequence } = counter;
  const { size, isLo } = sequence
    ? { size: sequence.step, isLo: library.prefersLo }
    : guessBlocks(counter, highest, library);
  const isEclipse = library.compatibleWith === 'eclipselink';
  const optimizer = countsBlocks(counter) ? 'legacy-hilo' : isLo ? 'pooled-lo' : 'pooled';
  // EclipseLink starts a sequence at the top of its first block.
  const first = (sequence?.start ?? 1n) - (sequence && isEclipse && !isLo ? size - 1n : 0n);
  const options: Options = {
    ...(row
      ? { strategy: 'table', ...row, table: exactly(row.table), pkColumnValue: name }
      : { strategy: 'sequence', sequenceName: exactly(name) }),
    ...(first > 1n && first <= Number.MAX_SAFE_INTEGER && { initialValue: Number(first) }),
    allocationSize: Number(size),
    ...(size > 1n && { optimizer }),
  };
  const confirm = [
    !sequence && `allocationSize ${size} is a guess: copy it from the Java generator`,
    size > 1n && `Java's optimizer is ${optimizer}`,
    sequence?.step === 1n && "Java's allocationSize is 1; a larger one here means a hilo optimizer",
    row && !isEclipse && !countsBlocks(counter) && 'the row stores the last value used',
  ];
  return { options, confirm: confirm.filter((line) => typeof line === 'string') };
}

/**
 * A counter table does not store its block size, so it is guessed. The stored value is a multiple of the
 * size, and at most two blocks above the highest id.
 */
function guessBlocks(
  counter: Counter,
  highest: bigint | undefined,
  { compatibleWith, prefersLo }: Library,
): { size: bigint; isLo: boolean } {
  const stored = (counter.position ?? 0n) - (counter.row ? 0n : 1n);
  if (countsBlocks(counter))
    return { size: stored * 50n > (highest ?? -1n) ? 50n : 32_768n, isLo: false };
  const isLo = prefersLo || (compatibleWith === 'eclipselink' && !!counter.row);
  const isSingle =
    compatibleWith === 'hibernate-5' && /^(hibernate_sequence|default)$/i.test(counter.name);
  const lead = leadOf(counter, highest);
  if (isSingle || lead === undefined) return { size: isSingle ? 1n : 50n, isLo };
  const size = COMMON_SIZES.find(
    (each) =>
      stored % each === 0n && (isLo ? lead < each : lead >= each - 1n && lead < 2n * each - 1n),
  );
  if (size) return { size, isLo };
  if (lead >= 49n) return { size: 50n, isLo };
  // With `pooled` and a size of 50, the next block would start at or below the highest id.
  return stored % 50n === 0n ? { size: 50n, isLo: true } : { size: 1n, isLo };
}

/** Quotes a name that is not a plain lower-case identifier, so that it keeps its case. */
export function exactly(name: string): string {
  return /^[a-z_][a-z\d_]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}
