import type { Sequences } from '../../storage/dialect.js';

export const sequences: Sequences = { native: { auto: 'identity', sequence: 'identity' } };
