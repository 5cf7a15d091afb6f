import type { EntityManager, EntitySubscriberInterface } from 'typeorm';
import { ignore } from '../common/time-limit.js';
import type { ValueSource } from '../planning/plan.js';

/** Picks the instance of a generator that serves a call. By default there is only one. */
export interface Routing {
  /** The instance for a value ahead of save, where that is known without asking the database. */
  known(source: ValueSource, context?: { readonly manager: EntityManager }): Route | undefined;
  /**
   * Runs `work` with the instance for this call. `isChecked` means that the caller's own statement will
   * test `Route.condition`, so a cached route may be used.
   */
  use<Result>(
    source: ValueSource,
    manager: EntityManager,
    isChecked: boolean,
    work: (route: Route) => Promise<Result>,
  ): Promise<Result>;
  /** Listens for the statements and transactions that change routes. */
  readonly subscriber?: EntitySubscriberInterface;
  /** The cached route for the current call, even if it is out of date. */
  last(source: ValueSource): Route;
  /** Makes the current call's next `use` ask the database. */
  forget(): void;
}

export interface Route extends Pick<ValueSource, 'generator' | 'counter' | 'onDuplicate'> {
  /** A SQL condition that is true on the caller's connection while this is the right instance. */
  readonly condition?: string;
}

export const ONE_SCHEMA: Routing = {
  known: (source) => source,
  use: (source, _, __, work) => work(source),
  last: (source) => source,
  forget: ignore,
};
