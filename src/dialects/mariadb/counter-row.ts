export * from '../mysql/counter-row.js';
