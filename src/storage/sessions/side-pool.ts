import { DataSource, type DataSourceOptions, type QueryRunner } from 'typeorm';
import { ignore, withTimeLimit } from '../../common/time-limit.js';

/** What a driver must tell us to run a pool beside the application's. */
export interface PoolDriver {
  /** The driver's own options that cap a pool at `size`. */
  extra(size: number): object;
  /** Runs once on each new connection. */
  readonly setUp: readonly string[];
  /** Closes a connection without waiting for the server. */
  destroy(connection: unknown): void;
}

/** An AbortSignal in small: making a real one would show in the cost of a refill. */
export interface Abort {
  aborted: boolean;
  onAbort?: () => void;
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
    const { replication, extra, ...options } = application.options as {
      replication?: { master: object };
      extra?: object;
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
      extra: { ...extra, ...driver.extra(size) },
    } as unknown as DataSourceOptions);
    this.opened = this.dataSource.initialize();
    this.opened.catch(() => (this.failedToOpen = true));
  }

  /** Aborting `signal` closes the connection under `work`. */
  async use<Result>(
    work: (runner: QueryRunner) => Promise<Result>,
    signal: Abort,
  ): Promise<Result> {
    await this.opened;
    const runner = this.dataSource.createQueryRunner('master');
    try {
      const connection = (await runner.connect()) as NodeJS.EventEmitter;
      if (signal.aborted) throw new Error('The caller stopped waiting.');
      signal.onAbort = (): void => this.driver.destroy(connection);
      if (!this.connections.has(connection)) await this.adopt(runner, connection);
      return await work(runner);
    } finally {
      signal.onAbort = undefined;
      await runner.release();
    }
  }

  /** Says goodbye to the server, and cuts the connections that do not answer. */
  async close(): Promise<void> {
    const closed = this.opened.then(() => this.dataSource.destroy());
    await withTimeLimit(closed, GOODBYE_MS, () => new Error('No answer.')).catch(ignore);
    for (const connection of this.connections) this.driver.destroy(connection);
  }

  private async adopt(runner: QueryRunner, connection: NodeJS.EventEmitter): Promise<void> {
    connection.on('error', ignore);
    for (const statement of this.driver.setUp) await runner.query(statement);
    this.connections.add(connection);
    connection.once('end', () => this.connections.delete(connection));
  }
}
