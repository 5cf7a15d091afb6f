import { ignore } from './time-limit.js';

/** Runs work one piece after another, in order. A failure reaches only its own caller. */
export class SerialQueue {
  private tail: Promise<void> = Promise.resolve();

  run<Result>(work: () => Promise<Result>): Promise<Result> {
    const turn = this.tail.then(work);
    this.tail = turn.then(ignore, ignore);
    return turn;
  }

  /** Resolves when the work queued so far has ended. */
  drained(): Promise<void> {
    return this.tail;
  }
}
