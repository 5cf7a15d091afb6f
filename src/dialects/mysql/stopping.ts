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
  /** The same two in `mysql`. */
  _socket?: Socket;
  _protocol?: { _queue?: { sql?: string }[] };
}

type Thread = Record<'server' | 'host', string> & { statement: string | null };

/** The nodes of a cluster may share any one of these. */
const SERVER = "CONCAT_WS(' ', HEX(@@hostname), @@port, @@server_id, HEX(@@datadir))";
/** A build without Galera has no such variable. */
export const WSREP_ON =
  "(SELECT VARIABLE_VALUE FROM information_schema.GLOBAL_VARIABLES WHERE VARIABLE_NAME = 'WSREP_ON')";
const servers = new WeakMap<object, string>();

/** Only for our own connections: on a caller's it would cost a write a statement. */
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

/** A balancer may lead `spare` to another server, where the thread's number is a stranger's. */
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
  // With nothing in between, the server sees our own port.
  if (String(host).endsWith(`:${socketOf(client)?.localPort}`)) return true;
  // The server trims the text, cuts it short, and may not show characters beyond ASCII.
  const start = /^[ -~\t\r\n]{0,10000}[!-:<-~]/.exec(currentSql(client)?.trim() ?? '')?.[0];
  return !!start && String(statement).startsWith(start);
}

/** The drivers' own `destroy` leaves pending queries unsettled. A failure of the socket fails them. */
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
