export const median = (values) =>
  [...values].sort((left, right) => left - right)[values.length >> 1];
export const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

export async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/**
 * Runs the contenders in turns, each round starting with the next one. A contender checks its
 * own result, and returns its figure. Gives each one's median.
 */
export async function inTurns(title, unit, contenders, { rounds = 11, warmUp = 3 } = {}) {
  const names = Object.keys(contenders).filter((name) => contenders[name]);
  const figures = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < warmUp + rounds; round++) {
    for (const turn of names.keys()) {
      const name = names[(turn + round) % names.length];
      const value = await contenders[name]();
      if (round >= warmUp) figures[name].push(value);
    }
  }
  console.log(`\n${title}`);
  for (const [name, values] of Object.entries(figures))
    console.log(
      `  ${name.padEnd(40)}${figure(median(values)).padStart(11)} ${unit}  (${figure(Math.min(...values))} to ${figure(Math.max(...values))})`,
    );
  return Object.fromEntries(names.map((name) => [name, median(figures[name])]));
}

export function report(label, value, { atLeast, atMost } = {}) {
  if (Number.isNaN(value)) return console.log(`  > ${label}: not run`);
  const met = value >= (atLeast ?? -Infinity) && value <= (atMost ?? Infinity);
  const target =
    (atLeast ?? atMost) === undefined
      ? ''
      : `, target ${atLeast ? 'at least' : 'at most'} ${atLeast ?? atMost}: ${met ? 'met' : 'MISSED'}`;
  console.log(`  > ${label}: ${figure(value)}${target}`);
}
