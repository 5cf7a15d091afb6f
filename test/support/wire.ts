// TypeORM's logger misses what we send past it, so statements are read where they leave the process.
import { Proxy } from '../../scripts/lib/proxy.js';
import { afterTest } from './cleanup.js';
import { type Database, Place } from './databases.js';

interface Protocol {
  readonly defaultPort: string;
  /** The size of the message that `bytes` start with. Any message has at least five. */
  sizeOf(bytes: Buffer, isFirst: boolean): number;
  sqlOf(message: Buffer): string | undefined;
}

function postgresProtocol(): Protocol {
  const prepared = new Map<string, string>();
  return {
    defaultPort: '5432',
    // Only the start-up message has no type before its length.
    sizeOf: (bytes, isFirst) => (isFirst ? bytes.readInt32BE(0) : 1 + bytes.readInt32BE(1)),
    sqlOf(message) {
      const type = message.toString('latin1', 0, 1);
      const [first, second] = message.toString('utf8', 5).split('\0');
      // Query runs its text; Parse names a text, and Bind runs it by that name.
      if (type === 'Q') return first;
      if (type === 'P') prepared.set(first, second);
      if (type === 'B') return prepared.get(second);
    },
  };
}

const COM_QUERY = 0x03;
const COM_STMT_EXECUTE = 0x17;

const mariadbProtocol = (): Protocol => ({
  defaultPort: '3306',
  sizeOf: (bytes) => 4 + bytes.readUIntLE(0, 3),
  sqlOf(message) {
    const [packetNumber, command] = message.subarray(3);
    if (packetNumber !== 0) return;
    if (command === COM_QUERY) return message.toString('utf8', 5);
    if (command === COM_STMT_EXECUTE) return 'EXECUTE';
  },
});

function reader(protocol: Protocol, hear: (sql: string) => void) {
  let unread = Buffer.alloc(0);
  let isFirst = true;
  return (bytes: Buffer) => {
    unread = Buffer.concat([unread, bytes]);
    while (unread.length >= 5) {
      const size = protocol.sizeOf(unread, isFirst);
      if (unread.length < size) return;
      const sql = protocol.sqlOf(unread.subarray(0, size));
      if (sql) hear(sql);
      unread = unread.subarray(size);
      isFirst = false;
    }
  };
}

/** An empty database, and the statements that reach it on any connection. Needs a server on loopback, without TLS. */
export async function overheard(db: Database) {
  const { options } = await db.fresh();
  const sent: string[] = [];
  // One message can hold several statements.
  const hear = (sql: string) => void sent.push(...sql.match(/(?=[^\s;])(?:'[^']*'|[^;])+/g));
  if (!db.isServer) return { place: new Place({ ...options, verbose: hear }), sent };

  const protocol = db.type === 'postgres' ? postgresProtocol : mariadbProtocol;
  const url = new URL(options.url);
  url.port ||= protocol().defaultPort;
  const proxy = await new Proxy().start(url.href);
  afterTest(() => proxy.stop());
  proxy.overhear = () => reader(protocol(), hear);
  return { place: new Place({ ...options, url: proxy.url }), sent };
}
