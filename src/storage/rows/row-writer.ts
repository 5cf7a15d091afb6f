import type { QueryResult } from 'typeorm';

export interface WriteStyle {
  /** The words before INTO. Default: INSERT. */
  readonly verb?: string;
  /** What follows the rows: a conflict clause, RETURNING, or both. */
  readonly ending?: string;
  /** Whether the rows may go through the server's bulk load, where that gives the same result. */
  readonly mayCopy?: boolean;
  /** The rows replace one multi-row INSERT of TypeORM's, so the server should be just as lenient. */
  readonly isOneStatement?: boolean;
}

/** One step of a write. It sends the next `rowCount` rows of its batch. */
export type Send = (() => Promise<QueryResult>) & { readonly rowCount: number };

export function sendOf(rowCount: number, run: () => Promise<QueryResult>): Send {
  return Object.assign(run, { rowCount });
}

export interface BulkWriter {
  /** The most bytes of values that `prepare` takes at once, unless they are one row. */
  readonly maxBytes: number;
  /** Encodes a batch, one array for each column, into as few statements as the server allows. */
  prepare(cells: unknown[][]): Send[];
  /** The row of its statement that an error names, from 1. */
  failedRow?(error: unknown): number | undefined;
  /** Whether a send has left its statement open for more rows. */
  isOpen?(): boolean;
  /** Ends the open statement, or aborts it if `discard` is set. */
  end?(discard?: boolean): Promise<unknown>;
}
