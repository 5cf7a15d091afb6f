export * from '../mysql/catalog.js';
