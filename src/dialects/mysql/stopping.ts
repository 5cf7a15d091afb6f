import type { Socket } from 'node:net';
import type { QueryRunner } from 'typeorm';
import { ignore } from '../../common/time-limit.js';
import { select } from '../../storage/sql/statements.js';

/** A connection of `mysql2`, or of `mysql`, which TypeORM 0.3 prefers. */
interface Client extends NodeJS.EventEmitter {
  threadId: number;
  destroy(): void;
  stream?: Socket;
  _command?: { sql?: string };
  /** The equivalents of `stream` and `_command` in `mysql`. */
  _socket?: Socket;
  _protocol?: { _queue?: { sql?: string }[] };
}

type Thread = Record<'server' | 'host', string> & { statement: string | null };

/** Identifies a server. It combines four values, since a cluster's nodes may share any one of them. */
const SERVER = "CONCAT_WS(' ', HEX(@@hostname), @@port, @@server_id, HEX(@@datadir))";
/** A build without Galera has no such variable. */
export const WSREP_ON =
  "(SELECT VARIABLE_VALUE FROM information_schema.GLOBAL_VARIABLES WHERE VARIABLE_NAME = 'WSREP_ON')";
const servers = new WeakMap<object, string>();

/** Records which server a connection is on. Only for our own: on a caller's it would add a statement. */
export async function noteServer(runner: QueryRunner): Promise<{ isGalera: boolean }> {
  // Only MariaDB reads the comment.
  const [row] = await select<{ server: string; galera?: string }>(
    runner,
    `SELECT ${SERVER} AS server /*M! , ${WSREP_ON} AS galera */`,
  );
  servers.set((await runner.connect()) as object, String(row!.server));
  return { isGalera: row!.galera === 'ON' };
}

export function currentSql(connection: unknown): string | undefined {
  const client = connection as Client;
  return (client._command ?? client._protocol?._queue?.[0])?.sql;
}

/** Checks before KILL: a load balancer may send `spare` to a server where the thread id is someone else's. */
export async function cancel(
  connection: unknown,
  spare: (sql: string) => Promise<unknown>,
): Promise<void> {
  const client = connection as Client;
  const id = Number(client.threadId);
  const [thread] = (await spare(
    `SELECT ${SERVER} AS server, HOST AS host, INFO AS statement FROM information_schema.PROCESSLIST
      WHERE ID = ${id} AND HEX(USER) = HEX(LEFT(USER(), CHAR_LENGTH(USER)))`,
  )) as Thread[];
  if (thread && isOurs(thread, client)) await spare(`KILL QUERY ${id}`);
}

function isOurs({ server, host, statement }: Thread, client: Client): boolean {
  if (servers.has(client)) return servers.get(client) === String(server);
  // Without a proxy in between, the server sees our local port.
  if (String(host).endsWith(`:${socketOf(client)?.localPort}`)) return true;
  // The server trims the text, cuts it short, and may not show characters beyond ASCII.
  const start = /^[ -~\t\r\n]{0,10000}[!-:<-~]/.exec(currentSql(client)?.trim() ?? '')?.[0];
  return !!start && String(statement).startsWith(start);
}

/** Fails the socket, which rejects pending queries. The drivers' own `destroy` leaves them unsettled. */
export function destroy(connection: unknown): void {
  const client = connection as Client;
  const socket = socketOf(client);
  if (!socket || socket.destroyed) return client.destroy();
  client.on('error', ignore);
  socket.once('error', () => client.destroy());
  socket.destroy(new Error('The connection was closed, since its statement did not end in time'));
}

function socketOf(client: Client): Socket | undefined {
  return client.stream ?? client._socket;
}
