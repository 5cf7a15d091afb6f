import type { DataSource } from 'typeorm';
import { copyBehind, loadedCopies, type TypeOrmCopy } from './classes.js';
import { patch } from './wrappers.js';

const LIFECYCLE = Symbol.for('nestjs-idgen.life');
const START = Symbol.for('nestjs-idgen.start');

const STEPS = [
  'initialize',
  'buildMetadatas',
  'runMigrations',
  'undoLastMigration',
  'dropDatabase',
  'destroy',
] as const;

export type Step = (typeof STEPS)[number];

/** Hooks into one data source's lifecycle. TypeORM has no events for it, and resets `subscribers`. */
export interface Lifecycle {
  /** Whether another attachment may take over this data source. */
  readonly isReplaceable: boolean;
  around(step: Step, run: () => Promise<unknown>): Promise<unknown>;
  close(): Promise<void>;
}

type Followed = DataSource & { [LIFECYCLE]?: Lifecycle };
type Starter = { [START]?: (dataSource: DataSource) => Lifecycle };

export function lifecycleOf(dataSource: Followed): Lifecycle | undefined {
  return dataSource[LIFECYCLE];
}

export function setLifecycle(dataSource: Followed, lifecycle: Lifecycle | undefined): void {
  interceptLifecycle(copyBehind(dataSource));
  Object.defineProperty(dataSource, LIFECYCLE, { value: lifecycle, configurable: true });
}

/** A class for a data source's `subscribers`, which attaches the library when that data source is initialized. */
export function lifecycleSubscriber(
  start: (dataSource: DataSource) => Lifecycle,
): new () => object {
  // The data source does not exist yet, and may come from any loaded copy of TypeORM.
  loadedCopies().forEach(interceptLifecycle);
  return Object.assign(class IdGenStarter {}, { [START]: start });
}

function interceptLifecycle(copy: TypeOrmCopy): void {
  const prototype = copy('DataSource')!;
  for (const step of STEPS)
    patch(
      prototype,
      step,
      (original) =>
        function (this: DataSource, ...parameters) {
          const lifecycle = step === 'initialize' ? ensureLifecycle(this) : lifecycleOf(this);
          const run = (): Promise<unknown> => original.apply(this, parameters) as Promise<unknown>;
          return lifecycle ? lifecycle.around(step, run) : run();
        },
    );
  // TypeORM's CLI empties `subscribers` through `setOptions` before it connects, so attach first.
  patch(
    prototype,
    'setOptions',
    (original) =>
      function (this: DataSource, ...parameters) {
        if (!this.isInitialized) ensureLifecycle(this);
        return original.apply(this, parameters);
      },
  );
}

function ensureLifecycle(dataSource: DataSource): Lifecycle | undefined {
  for (const subscriber of Object.values(dataSource.options.subscribers ?? []) as Starter[])
    if (subscriber[START] && !lifecycleOf(dataSource))
      setLifecycle(dataSource, subscriber[START](dataSource));
  return lifecycleOf(dataSource);
}
