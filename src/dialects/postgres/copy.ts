import { type CopyStreamQuery, from as copyFrom } from 'pg-copy-streams';
import {
  QueryFailedError,
  QueryResult,
  type QueryRunner,
  QueryRunnerAlreadyReleasedError,
} from 'typeorm';
import { getOrCreate } from '../../common/collections.js';
import { ignore } from '../../common/time-limit.js';
import { selectQuietly, WATCHES_ONLY } from '../../storage/sql/statements.js';
import type { Encode } from './connection.js';

interface Client {
  connection?: { sendCopyFail?: unknown };
  connectionParameters?: { query_timeout?: unknown };
  pipeline?: boolean;
  query(query: object): unknown;
}

type QueryClass = new (
  sql: string,
  parameters: unknown[],
  done: (error: unknown, result: { rows: unknown[] }) => void,
) => { wasSubmitted?: boolean; submit(connection: unknown): unknown };

const probes = new WeakMap<QueryClass, QueryClass>();

/**
 * Like `selectQuietly`, and also probes whether COPY can be sent. A tracer that copies query objects drops
 * their prototype, which would fail a COPY and abort the transaction.
 */
export async function selectBeforeCopy<Row>(
  runner: QueryRunner,
  sql: string,
  parameters: unknown[],
): Promise<{ rows: Row[]; copier?: Copier }> {
  const client = runner.isReleased ? undefined : ((await runner.connect()) as Client);
  if (!client || runner.isReleased || !carriesCopy(runner, client))
    return { rows: await selectQuietly(runner, sql, parameters) };
  const { Query } = (runner.connection.driver as unknown as { postgres: { Query: QueryClass } })
    .postgres;
  const Probe = getOrCreate(
    probes,
    Query,
    () =>
      class extends Query {
        override submit(connection: unknown): unknown {
          this.wasSubmitted = true;
          return super.submit(connection);
        }
      },
  );
  return new Promise((resolve) => {
    const probe = new Probe(sql, parameters, (error, result) =>
      resolve({
        rows: error ? [] : (result.rows as Row[]),
        copier: probe.wasSubmitted ? new Copier(runner, client) : undefined,
      }),
    );
    client.query(probe);
  });
}

function carriesCopy({ connection: { subscribers } }: QueryRunner, client: Client): boolean {
  return (
    // pg-native has no such connection.
    !!client.connection?.sendCopyFail &&
    !client.pipeline &&
    // When `query_timeout` fires, the driver leaves the connection in the middle of the COPY.
    !client.connectionParameters?.query_timeout &&
    // The application's query subscribers would not hear of a COPY.
    subscribers.every((other) => WATCHES_ONLY in other || !(other.beforeQuery ?? other.afterQuery))
  );
}

interface OpenCopy {
  readonly sql: string;
  readonly stream: CopyStreamQuery;
  /** Settles with the server's answer. */
  readonly answered: Promise<void>;
  hasFailed: boolean;
}

/** Keeps one COPY open for batch after batch. Each call must have settled before the next. */
export class Copier {
  private open?: OpenCopy;

  constructor(
    private readonly runner: QueryRunner,
    private readonly client: Client,
  ) {}

  get isOpen(): boolean {
    return !!this.open;
  }

  /** Resolves once the socket has taken the rows. */
  async write(sql: string, rows: Buffer): Promise<QueryResult> {
    const { stream, answered, hasFailed } = (this.open ??= this.start(sql));
    // After a failure the stream has no connection, and calls nobody back.
    if (hasFailed) await answered;
    await Promise.race([answered, new Promise((resolve) => stream.write(rows, resolve))]);
    return new QueryResult();
  }

  /** Ends the open COPY, unless its SQL equals `continued`. */
  async end(continued?: string): Promise<QueryResult> {
    const { open } = this;
    if (open && open.sql !== continued) {
      this.open = undefined;
      if (!open.hasFailed) open.stream.end();
      await open.answered;
    }
    return new QueryResult();
  }

  async discard(): Promise<void> {
    const { open } = this;
    this.open = undefined;
    if (open?.hasFailed === false) open.stream.destroy(new Error('The write was given up.'));
    await open?.answered.catch(ignore);
  }

  /** Logs and fails as the runner's own queries do. */
  private start(sql: string): OpenCopy {
    const { runner } = this;
    if (runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
    const { logger, options } = runner.connection;
    logger.logQuery(sql, undefined, runner);
    const started = performance.now();
    // A tracer ends its span through a callback, if the object has one of its own.
    const stream = Object.assign(copyFrom(sql), { callback: ignore });
    const answered = new Promise<void>((resolve, reject) =>
      stream.on('finish', resolve).on('error', (error) => {
        open.hasFailed = true;
        reject(error);
      }),
    ).then(
      () => {
        const ms = Math.round(performance.now() - started);
        if (ms > (options.maxQueryExecutionTime || Infinity))
          logger.logQuerySlow(ms, sql, undefined, runner);
      },
      (error: Error) => {
        logger.logQueryError(error, sql, undefined, runner);
        throw new QueryFailedError(sql, undefined, error);
      },
    );
    answered.catch(ignore);
    const open: OpenCopy = { sql, stream, answered, hasFailed: false };
    this.client.query(stream);
    return open;
  }
}

/** The context reads "COPY item, line 12, column …", in the server's language. */
export function failedLine(error: unknown): number | undefined {
  const [, line] = /^COPY .*?, \D+ (\d+)/m.exec((error as { where?: string }).where ?? '') ?? [];
  return line === undefined ? undefined : Number(line);
}

const COPY_ESCAPES: Record<string, string> = {
  '\\': '\\\\',
  '\t': '\\t',
  '\n': '\\n',
  '\r': '\\r',
};
const SPECIAL_IN_COPY = /[\\\t\n\r]/;

export function copyText(cells: unknown[][], encode: Encode): Buffer {
  let text = '';
  for (let row = 0; row < cells[0]!.length; row++)
    for (let index = 0; index < cells.length; index++)
      text += copyCell(cells[index]![row], encode) + (index + 1 < cells.length ? '\t' : '\n');
  return Buffer.from(text);
}

function copyCell(cell: unknown, encode: Encode): string {
  if (typeof cell === 'number' || typeof cell === 'boolean') return String(cell);
  const encoded = typeof cell === 'string' ? cell : encode(cell);
  if (encoded === null) return '\\N';
  if (typeof encoded !== 'string') return `\\\\x${encoded.toString('hex')}`;
  return cell instanceof Date || !SPECIAL_IN_COPY.test(encoded)
    ? encoded
    : encoded.replace(new RegExp(SPECIAL_IN_COPY, 'g'), (special) => COPY_ESCAPES[special]!);
}
