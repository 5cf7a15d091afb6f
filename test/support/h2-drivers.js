// Stand-ins for the mssql and oracledb packages, which send TypeORM's statements to H2 over JDBC.
// They give results in the shapes of the real drivers, and rewrite nothing but placeholders.
import { EventEmitter, once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { callbackify } from 'node:util';

const encode = (value) =>
  value == null
    ? ''
    : `${typeof value === 'number' ? 'n' : 's'}${Buffer.from(String(value)).toString('base64')}`;

class Pool extends EventEmitter {
  idle = [];
  sockets = [];

  constructor(port, errorOf) {
    super();
    Object.assign(this, { port, errorOf });
  }

  async acquire() {
    if (this.idle.length > 0) return this.idle.pop();
    const socket = connect({ port: this.port, host: '127.0.0.1', noDelay: true });
    this.sockets.push(socket);
    await once(socket, 'connect');
    const lines = createInterface(socket)[Symbol.asyncIterator]();
    return async (sql, parameters, commits, placeholder, toValue) => {
      const text = placeholder
        ? sql.replace(/'[^']*'|"[^"]*"|[@:](\d+)/g, (word, number) =>
            number ? `?${placeholder(Number(number))}` : word,
          )
        : sql;
      socket.write(`${[commits, ...[text, ...parameters].map(encode)].join('\t')}\n`);
      const { error, state, columns, rows, affected } = JSON.parse((await lines.next()).value);
      if (error) throw Object.assign(new Error(error), this.errorOf(state));
      const toRecord = (row) =>
        Object.fromEntries(
          columns.map(([name, type], index) => [
            name,
            row[index] === null ? null : toValue(row[index], type),
          ]),
        );
      return { affected, rows: rows?.map(toRecord) };
    };
  }

  close(done) {
    for (const socket of this.sockets) socket.destroy();
    done();
  }
}

const NUMBER = /INT|NUMERIC|DECIMAL|DECFLOAT/;
// From H2's states: a duplicate key, an existing table or sequence, a missing table, a deadlock.
const codes = (duplicate, exists, missing, deadlock) => ({
  23505: duplicate,
  '42S01': exists,
  90035: exists,
  '42S02': missing,
  40001: deadlock,
});

class Transaction {
  constructor(pool) {
    this.pool = pool;
  }

  begin(...parameters) {
    callbackify(async () => void (this.send = await this.pool.acquire()))(parameters.at(-1));
  }

  end = (sql) =>
    callbackify(() => this.send(sql, [], false).then(() => void this.pool.idle.push(this.send)));
  commit = this.end('COMMIT');
  rollback = this.end('ROLLBACK');
}

const mssql = new Proxy(
  {
    ISOLATION_LEVEL: {},
    ConnectionPool: class extends Pool {
      constructor({ port }) {
        super(port, (state) => ({ code: 'EREQUEST', number: codes(2627, 2714, 208, 1205)[state] }));
      }

      connect(done) {
        setImmediate(done);
        return this;
      }

      transaction() {
        return new Transaction(this);
      }
    },
    Request: class {
      values = [];

      constructor(parent) {
        this.parent = parent;
      }

      input(name, ...typeAndValue) {
        this.values[name] = typeAndValue.at(-1);
      }

      async query(sql) {
        const { parent, values } = this;
        const send = parent.send ?? (await parent.acquire());
        const toValue = (text, type) =>
          type !== 'BIGINT' && NUMBER.test(type) ? Number(text) : text;
        const { rows, affected } = await send(
          sql,
          values,
          !parent.send,
          (number) => number + 1,
          toValue,
        ).finally(() => parent.send || parent.idle.push(send));
        return { recordset: rows, rowsAffected: [affected ?? rows.length] };
      }
    },
  },
  // Any other name is a column type.
  { get: (known, name) => known[name] ?? (/^[A-Z]/.test(String(name)) ? () => name : undefined) },
);

const oracle = {
  createPool({ connectString }, done) {
    const pool = new Pool(Number(/PORT=(\d+)/.exec(connectString)[1]), (state) => ({
      errorNum: codes(1, 955, 942, 60)[state],
    }));
    pool.getConnection = callbackify(async () => {
      const send = await pool.acquire();
      return {
        close: () => pool.idle.push(send),
        async execute(sql, binds, { autoCommit }) {
          if (sql.startsWith('SET TRANSACTION')) return {};
          // The real driver binds an array by position, whatever the placeholders are called.
          let position = 0;
          const toValue = (text, type) => (NUMBER.test(type) ? Number(text) : text);
          const { rows, affected } = await send(
            sql,
            Object.values(binds),
            autoCommit,
            () => ++position,
            toValue,
          );
          return rows ? { rows } : { rowsAffected: affected };
        },
      };
    });
    done(null, pool);
  },
};

/** Gives the options of a data source with `isH2` their stand-in. */
export function withStandIn({ isH2, ...options }) {
  return isH2 ? { ...options, driver: { mssql, oracle }[options.type] } : options;
}
