import type { QueryRunner } from 'typeorm';
import { transformed } from '../../columns/column-codec.js';
import { transactionRequired, unsupportedWrite } from '../../common/errors.js';
import type { Entry } from './entry.js';
import type { RuledWrite } from './slot.js';

/** What the rows of one write turn out to need. A need that the write cannot meet is refused at once. */
export class Findings {
  /** The rows that take a number, or move a count past the one that they bring. */
  readonly toNumber: Entry[] = [];
  /** The rows to read back after the write. */
  readonly toCheck: Entry[] = [];

  constructor(
    private readonly write: RuledWrite,
    private readonly runner: QueryRunner,
  ) {}

  /** A new row needs a number. */
  noteDue(entry: Entry): void {
    this.needNumber(
      entry,
      'it has no value, and none is generated with listeners turned off. Turn them on, or call assign() first.',
    );
  }

  /** A stored draft needs a number. */
  notePosting(entry: Entry): void {
    this.needNumber(
      entry,
      'this update would post rows, and only a save() of their own objects, with listeners, can number them. Use save({ id, … }) or a cascade, or set the number too.',
    );
  }

  /** A row brings its number. */
  noteTyped(entry: Entry, value: unknown): void {
    const { label, column } = entry.slot.plan;
    if (typeof value === 'function')
      throw unsupportedWrite(
        label,
        'a number that is given as SQL cannot move its count. Work it out first, and pass its value.',
      );
    this.toNumber.push({ ...entry, typed: transformed(column, value) });
  }

  private needNumber(entry: Entry, refusal: string): void {
    const { label } = entry.slot.plan;
    if (!this.write.mayGenerate) throw unsupportedWrite(label, refusal);
    if (!this.runner.isTransactionActive) throw transactionRequired(label);
    this.toNumber.push(entry);
  }
}
