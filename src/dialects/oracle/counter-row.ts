import type { QueryRunner } from 'typeorm';
import type { RowLocation } from '../../storage/counters/counter-store.js';
import { addAndRead } from '../../storage/counters/row-store.js';
import { syntax } from './syntax.js';

export function addToRow(runner: QueryRunner, row: RowLocation, amount: bigint): Promise<bigint[]> {
  return addAndRead(syntax, runner, row, amount);
}
