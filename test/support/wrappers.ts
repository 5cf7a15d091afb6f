import { createRequire } from 'node:module';
import { afterTest } from './cleanup.js';

const MARK = 'nestjs-idgen.original.';

/** Each method of TypeORM's loaded classes that the library has replaced, with TypeORM's own. */
function replacements() {
  return Object.entries(createRequire(import.meta.url).cache)
    .filter(([file]) => /node_modules\/typeorm\/.*\/\w+\.js$/.test(file))
    .flatMap(([, loaded]) => Object.entries<any>(loaded.exports))
    .flatMap(([owner, { prototype = {} } = {}]) =>
      Object.getOwnPropertySymbols(prototype)
        .filter((mark) => mark.description?.startsWith(MARK))
        .map((mark) => ({
          owner,
          prototype,
          key: mark.description.slice(MARK.length),
          original: prototype[mark],
        })),
    );
}

export const wrappedMethods = () =>
  [...new Set(replacements().map(({ owner, key }) => `${owner}.${key}`))].sort();

/** Gives TypeORM's classes their own methods back, until the test ends. */
export function withoutWrappers() {
  expect(wrappedMethods()).toContain('SubjectExecutor.execute');
  for (const { prototype, key, original } of replacements()) {
    const wrapper = prototype[key];
    prototype[key] = original;
    afterTest(() => (prototype[key] = wrapper));
  }
}
