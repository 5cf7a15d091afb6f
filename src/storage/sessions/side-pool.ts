import { DataSource, type DataSourceOptions, type QueryRunner } from 'typeorm';
import { ignore, settlesWithin } from '../../common/time-limit.js';

/** What a driver must tell us to run a pool beside the application's. */
export interface PoolDriver {
  /** The driver's own options that cap a pool at `size`. */
  extra(size: number): object;
  /** The application's options for the driver, less those that would change what our statements do. */
  inherit?(extra: Record<string, unknown>, options: object): object;
  /** Runs once on each new connection. */
  setUp?(runner: QueryRunner): Promise<void>;
  /** Connections keep the server's default isolation level, so a retry after a conflict sets its own. */
  readonly isolatesEachTransaction?: boolean;
  /** A cluster does not queue for row locks, so a busy node can win repeatedly, and we retry for longer. */
  racesForRows?: boolean;
  /** The statement that a connection is waiting for, where the driver shows it. */
  currentSql(connection: unknown): string | undefined;
  /** Asks the server to cancel the current statement. `spare` runs SQL on one new connection. */
  cancel(connection: unknown, spare: (sql: string) => Promise<unknown>): Promise<unknown>;
  /** The connection to pass to the other methods. Default: the result of `runner.connect()`. */
  connectionOf?(runner: QueryRunner): unknown;
  /** Returns a stand-in connection for a runner of our pool, if the driver picks one for each statement. */
  watch?(runner: QueryRunner): unknown;
  /** Closes a connection without waiting for the server. Absent where the driver cannot. */
  destroy?(connection: unknown): void;
}

/** A minimal AbortSignal: making a real one would show in the cost of a refill. */
export interface Abort {
  aborted: boolean;
  connection?: unknown;
}

const GOODBYE_MS = 1000;

/** Connections to the primary that no caller can hold, so waiting for one cannot deadlock. */
export class SidePool {
  failedToOpen = false;
  private readonly connections = new Set<unknown>();
  private readonly dataSource: DataSource;
  private readonly opened: Promise<unknown>;

  constructor(
    application: DataSource,
    private readonly driver: PoolDriver,
    size: number,
    connectMs: number,
  ) {
    const {
      replication,
      extra = {},
      ...options
    } = application.options as {
      replication?: { master: object };
      extra?: Record<string, unknown>;
    };
    this.dataSource = new DataSource({
      ...options,
      ...replication?.master,
      entities: [],
      subscribers: [],
      migrations: [],
      synchronize: false,
      migrationsRun: false,
      dropSchema: false,
      cache: false,
      installExtensions: false,
      connectTimeoutMS: connectMs,
      connectTimeout: connectMs,
      extra: { ...(driver.inherit?.(extra, options) ?? extra), ...driver.extra(size) },
    } as unknown as DataSourceOptions);
    this.opened = this.dataSource.initialize();
    this.opened.catch(() => (this.failedToOpen = true));
  }

  /** Runs `work`, and exposes its connection as `signal.connection`, so that a timeout can end it. */
  async use<Result>(
    work: (runner: QueryRunner) => Promise<Result>,
    signal: Abort,
  ): Promise<Result> {
    await this.opened;
    const runner = this.dataSource.createQueryRunner('master');
    try {
      const connection = (this.driver.watch?.(runner) ??
        (await runner.connect())) as NodeJS.EventEmitter;
      if (signal.aborted) throw new Error('The caller stopped waiting.');
      signal.connection = connection;
      if (this.driver.destroy && !this.connections.has(connection))
        await this.adopt(runner, connection);
      return await work(runner);
    } finally {
      signal.connection = undefined;
      await runner.release();
    }
  }

  /** Closes the pool gracefully, then destroys the connections that do not answer. */
  async close(): Promise<void> {
    const closed = this.opened.then(() => this.dataSource.destroy());
    await settlesWithin(closed, GOODBYE_MS);
    for (const connection of this.connections) this.driver.destroy?.(connection);
  }

  private async adopt(runner: QueryRunner, connection: NodeJS.EventEmitter): Promise<void> {
    connection.on('error', ignore);
    await this.driver.setUp?.(runner);
    this.connections.add(connection);
    connection.once('end', () => this.connections.delete(connection));
  }
}
