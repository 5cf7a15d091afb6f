import { connect, type Socket } from 'node:net';
import type { DataSource, QueryRunner } from 'typeorm';
import { messageOf } from '../../common/errors.js';
import { ignore } from '../../common/time-limit.js';
import type { ColumnMetadata, Fault } from '../../storage/dialect.js';
import { EmbeddedSession } from '../../storage/sessions/embedded-session.js';
import { driverErrorOf, isNetworkFailure } from '../../storage/sessions/failures.js';
import type { Session, SessionLimits } from '../../storage/sessions/session.js';
import type { PoolDriver } from '../../storage/sessions/side-pool.js';
import { SideSession } from '../../storage/sessions/side-session.js';
import { select } from '../../storage/sql/statements.js';

const FAULTS: Record<string, Fault> = {
  '40001': 'conflict',
  '40P01': 'conflict',
  '55P03': 'conflict',
  '2200H': 'exhausted',
  '22003': 'exhausted',
  '42P01': 'missing',
  '23505': 'duplicate',
  '23514': 'check',
};

export function classify(error: unknown): Fault | undefined {
  const code = String(driverErrorOf(error).code);
  const disconnected =
    isNetworkFailure(error) ||
    /^(08|57P0)/.test(code) ||
    /Connection terminated|not queryable|already released|timeout exceeded when trying to connect/i.test(
      messageOf(error),
    );
  if (code === '42601' && /more target columns/.test(messageOf(error))) return 'too-few-values';
  return disconnected ? 'connection' : FAULTS[code];
}

export function isDuplicateOf(error: unknown, column: ColumnMetadata): boolean {
  const { detail = '', constraint = '' } = driverErrorOf(error);
  const listed = /\((.+?)\)=\(/.exec(detail)?.[1];
  // The server leaves the key out for a role that may not read the row.
  if (!listed) return column.isPrimary && /pkey|^PK_/.test(constraint);
  return listed.replaceAll('"', '').split(', ').includes(column.databaseName);
}

interface Client {
  /** A driver that only looks like `pg` may lack any of these. */
  host?: string;
  port: number;
  processID?: number;
  secretKey?: number;
  connection?: { stream?: Socket };
  connectionParameters?: { query_timeout?: unknown };
  binary?: boolean;
  _activeQuery?: ActiveQuery | null;
  /** Its name in older versions. */
  activeQuery?: ActiveQuery | null;
  /** Under pg-native, which has no socket and no key to show. */
  native?: { cancel(done: () => void): void };
  _ending?: boolean;
  end(done: () => void): void;
}

interface ActiveQuery {
  text?: string;
  /** pg-native keeps the last query after its end. */
  state?: string;
}

const CANCEL_REQUEST = 80_877_102;

const driver: PoolDriver = {
  extra: (size) => ({ max: size, min: 0 }),
  inherit: (extra) => ({ ...extra, types: undefined, pipeline: false }),
  // These options are set here, since they may also come from the URL or the driver's defaults.
  async setUp(runner): Promise<void> {
    const client = (await runner.connect()) as Client;
    client.binary = false;
    // `query_timeout` only stops the client's wait, and returns a still busy connection to the pool.
    if (client.connectionParameters) client.connectionParameters.query_timeout = 0;
  },
  // Session settings would leak to other clients through a transaction pooler.
  isolatesEachTransaction: true,
  currentSql(connection): string | undefined {
    const client = connection as Client;
    const query = '_activeQuery' in client ? client._activeQuery : client.activeQuery;
    return query?.state === 'end' || query?.state === 'error' ? undefined : query?.text;
  },
  destroy(connection): void {
    const client = connection as Client;
    if (!client.native) client.connection?.stream?.destroy();
    else if (!client._ending) client.end(ignore);
  },

  /** Sends the protocol's CancelRequest, which needs no privilege or free connection, and passes poolers. */
  cancel: (client) =>
    new Promise((resolve) => {
      const { host, port, processID, secretKey, native } = client as Client;
      if (native) return native.cancel(() => resolve(undefined));
      if (!host || processID === undefined || secretKey === undefined) return resolve(undefined);
      const request = Buffer.alloc(16);
      [16, CANCEL_REQUEST, processID, secretKey].forEach((word, index) =>
        request.writeInt32BE(word, index * 4),
      );
      const socket = host.startsWith('/')
        ? connect(`${host}/.s.PGSQL.${port}`)
        : connect(port, host);
      socket
        .setTimeout(1000, () => socket.destroy())
        .on('error', ignore)
        .on('close', resolve)
        .resume()
        .write(request);
    }),
};

export function openSession(dataSource: DataSource, limits: SessionLimits): Session {
  const { postgres } = dataSource.driver as { postgres?: { Pool?: { name: string } } };
  // All PGlite pools share one session, and closing any of them closes the database.
  return postgres?.Pool?.name === 'PGlitePool'
    ? new EmbeddedSession(dataSource, limits, classify)
    : new SideSession(dataSource, driver, limits, classify);
}

export function isPoolFull({ driver }: DataSource): boolean {
  type Pool = Record<'idleCount' | 'waitingCount' | 'totalCount', number> & {
    options?: { max: number };
  };
  const pool = (driver as unknown as { master?: Pool }).master;
  return (
    !!pool?.options && pool.totalCount >= pool.options.max && pool.idleCount <= pool.waitingCount
  );
}

export async function isAborted(runner: QueryRunner): Promise<boolean> {
  const client = (await runner.connect()) as {
    readyForQuery?: boolean;
    getTransactionStatus?(): string;
  };
  if (client.readyForQuery && client.getTransactionStatus)
    return client.getTransactionStatus() === 'E';
  // The driver has not received the status yet, or is too old to report it.
  return select(runner, 'SELECT 1').then(
    () => false,
    () => true,
  );
}

export type Encode = (value: unknown) => string | Buffer | null;

interface Pg {
  utils?: { prepareValue: Encode };
  defaults?: { parseInputDatesAsUTC?: boolean };
}

const DAY_MS = 86_400_000;
const padded = (count: number, width: number): string[] =>
  Array.from({ length: count }, (_, number) => String(number).padStart(width, '0'));
const SECONDS = padded(60, 2);
const MINUTES = padded(24, 2).flatMap((hour) => SECONDS.map((minute) => `${hour}:${minute}:`));
const FRACTIONS = padded(1000, 3).map((digits) => `.${digits}`);

/** Encodes parameters as the driver does. It is slow at dates, so it encodes only the first of each day. */
export function encoderOf({ connection }: QueryRunner): Encode | undefined {
  const { utils, defaults } = (connection.driver as unknown as { postgres: Pg }).postgres;
  if (!utils || defaults?.parseInputDatesAsUTC) return utils?.prepareValue;
  let known = { day: NaN, offset: NaN, head: '', tail: '' };
  return (value) => {
    if (!(value instanceof Date) || 'toPostgres' in value) return utils.prepareValue(value);
    const offset = value.getTimezoneOffset();
    const local = value.getTime() - offset * 60_000;
    const day = Math.floor(local / DAY_MS);
    const ms = (local - day * DAY_MS) | 0;
    if (day === known.day && offset === known.offset)
      return (
        known.head +
        MINUTES[(ms / 60_000) | 0]! +
        SECONDS[((ms / 1000) | 0) % 60]! +
        FRACTIONS[ms % 1000]! +
        known.tail
      );
    const text = utils.prepareValue(value) as string;
    // Zones had offsets of odd seconds until 1972.
    if (day > 1000 && text[10] === 'T')
      known = { day, offset, head: text.slice(0, 11), tail: text.slice(23) };
    return text;
  };
}

/** A COMMIT that fails, as on a deferred constraint, leaves no transaction to roll back. */
export function endsTransaction(_: unknown, query: string): boolean {
  return /^COMMIT\b/i.test(query);
}
