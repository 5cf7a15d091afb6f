export { IdGenHealthIndicator } from './nest/id-gen.health.js';
