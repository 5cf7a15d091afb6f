import type { Dialect } from '../../storage/dialect.js';
import * as bulk from './bulk-writer.js';
import * as catalog from './catalog.js';
import * as connection from './connection.js';
import * as rows from './counter-row.js';
import { sequences } from './sequence.js';
import { syntax } from './syntax.js';

export const mysql: Dialect = {
  drivers: ['mysql'],
  syntax,
  ...connection,
  ...catalog,
  ...sequences,
  ...rows,
  ...bulk,
};
