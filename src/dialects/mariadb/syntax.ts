export { syntax } from '../mysql/syntax.js';
