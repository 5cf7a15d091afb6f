export * from '../mysql/bulk-writer.js';
