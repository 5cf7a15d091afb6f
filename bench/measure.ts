import { createHash } from 'node:crypto';

/** A contender's figures, round by round. */
export type Figures = Record<string, number[]>;

export const median = (values: number[]) =>
  [...values].sort((left, right) => left - right)[values.length >> 1];
const figure = (value: number, digits = 3) =>
  value.toLocaleString('en-US', { maximumSignificantDigits: digits });

export async function timed(work: () => Promise<unknown>) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** A new order for each round, the same in every run: what ran just before changes a time. */
function orderOf(names: string[], round: number) {
  const rank = (name: string) =>
    createHash('sha256').update(`${round} ${name}`).digest().readUInt32BE();
  return names.toSorted((left, right) => rank(left) - rank(right));
}

/**
 * Runs the contenders in turns. A contender checks its own result, and returns its figure.
 * Gives each one's figures, round by round.
 */
export async function inTurns(
  title: string,
  unit: string,
  contenders: Record<string, (() => Promise<number>) | undefined>,
  { rounds = 11, warmUp = 3 } = {},
) {
  const names = Object.keys(contenders).filter((name) => contenders[name]);
  const figures: Figures = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < warmUp + rounds; round++) {
    for (const name of orderOf(names, round)) {
      const value = await contenders[name]!();
      if (round >= warmUp) figures[name].push(value);
    }
  }
  show(title, unit, figures);
  return figures;
}

export function show(title: string, unit: string, figures: Figures) {
  console.log(`\n${title}`);
  for (const [name, values] of Object.entries(figures))
    console.log(
      `  ${name.padEnd(40)}${figure(median(values)).padStart(11)} ${unit}  (${figure(Math.min(...values))} to ${figure(Math.max(...values))})`,
    );
}

/** Compares within each round, since a machine's speed drifts. NaN if a contender did not run. */
export const ratio = (left?: number[], right?: number[]) =>
  left && right ? median(left.map((value, round) => value / right[round])) : NaN;

export function report(
  label: string,
  value: number,
  { atLeast, atMost }: { atLeast?: number; atMost?: number } = {},
) {
  if (Number.isNaN(value)) return console.log(`  > ${label}: not run`);
  const met = value >= (atLeast ?? -Infinity) && value <= (atMost ?? Infinity);
  const target =
    (atLeast ?? atMost) === undefined
      ? ''
      : `, target ${atLeast ? 'at least' : 'at most'} ${atLeast ?? atMost}: ${met ? 'met' : 'MISSED'}`;
  console.log(`  > ${label}: ${figure(value, 4)}${target}`);
}
