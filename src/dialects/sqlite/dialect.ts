export * from './bulk-writer.js';
export * from './catalog.js';
export * from './connection.js';
export * from './counter-row.js';
export * from './sequence.js';
export * from './syntax.js';

export const drivers = ['better-sqlite3', 'sqljs', 'sqlite'];
export const rollsBackIdentity = true;
export const repeatsInsertId = true;
