export * from '../mysql/connection.js';
