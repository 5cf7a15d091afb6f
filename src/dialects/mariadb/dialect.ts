import type { Dialect } from '../dialect.js';
import { mysql } from '../mysql/dialect.js';
import { MariadbSequence } from './sequence.js';

export const mariadb: Dialect = {
  ...mysql,
  sequence: (name, increment) => new MariadbSequence(name, increment),
};
