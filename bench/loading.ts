import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { inTurns, ratio, report } from './measure.js';

/** A new process for each run, in which `before` is loaded already. */
const loads = (name: string, before: string) => async () => {
  const program = `
    require('${before}');
    const started = performance.now();
    require('${name}');
    console.log(performance.now() - started);`;
  return Number(
    (await promisify(execFile)(process.execPath, ['--input-type=commonjs', '-e', program])).stdout,
  );
};

export async function loading() {
  const times = await inTurns('loading the package', 'ms', {
    'nestjs-idgen, after TypeORM': loads('nestjs-idgen/standalone', 'typeorm'),
    TypeORM: loads('typeorm', 'node:util'),
  });
  report('time to TypeORM', ratio(times['nestjs-idgen, after TypeORM'], times.TypeORM));
}
