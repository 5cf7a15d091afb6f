export * from './bulk-writer.js';
export * from './catalog.js';
export * from './column-sequence.js';
export * from './connection.js';
export * from './counter-row.js';
export * from './sequence.js';
export * from './syntax.js';

export const drivers = ['postgres'];
export const updateReturns = true;
