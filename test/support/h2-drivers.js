// Stand-ins for the mssql and oracledb packages, which send TypeORM's statements to H2 over JDBC.
// They give results in the shapes of the real drivers. h2-translation.js rewrites what H2 lacks.
import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { callbackify } from 'node:util';
import { Table } from 'typeorm';
import { fromOracle, fromTransactSql } from './h2-translation.js';

const textOf = (value) => {
  if (Buffer.isBuffer(value)) return value.toString('hex');
  return value instanceof Date
    ? value.toISOString().replace(/(T00:00:00.000)?Z/, '')
    : String(value);
};
const kindOf = (value) => (Buffer.isBuffer(value) ? 'b' : typeof value === 'number' ? 'n' : 's');
const encode = (value) =>
  value == null ? '' : `${kindOf(value)}${Buffer.from(textOf(value)).toString('base64')}`;

const NUMBER = /INT|NUMERIC|DECIMAL|DECFLOAT|DOUBLE|REAL/;

function decode(text, type) {
  if (/BINARY|BLOB/.test(type)) return Buffer.from(text, 'hex');
  if (type === 'BOOLEAN') return text === 'TRUE';
  if (/^(TIMESTAMP|DATE)$/.test(type))
    return new Date(`${text.replace(' ', 'T')}${type === 'DATE' ? '' : 'Z'}`);
  return NUMBER.test(type) ? Number(text) : text;
}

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
      const mark = (position) => {
        const type = typeof parameters[position - 1] === 'number' ? 'numeric(38)' : 'varchar';
        // H2 cannot tell the type of a parameter in a bare SELECT.
        return /FROM DUAL( UNION|\) "merge)/.test(sql)
          ? `CAST(?${position} AS ${type})`
          : `?${position}`;
      };
      const text = placeholder
        ? sql.replace(/'[^']*'|"[^"]*"|[@:](\d+)/g, (word, number) =>
            number ? mark(placeholder(Number(number))) : word,
          )
        : sql;
      socket.write(`${[commits, ...[text, ...parameters].map(encode)].join('\t')}\n`);
      const { error, state, columns, rows, affected } = JSON.parse((await lines.next()).value);
      // H2 has no state of its own for the loser of two CREATE statements.
      const isLoser = error?.includes('object already exists');
      if (error)
        throw Object.assign(new Error(error), this.errorOf(isLoser ? '42S01' : state, error));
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

/** Announces each new pool, with the options that the driver got. */
export const mssqlPools = new EventEmitter();

const mssql = new Proxy(
  {
    ISOLATION_LEVEL: {},
    ConnectionPool: class extends Pool {
      constructor(config) {
        const { port } = config;
        super(port, (state) => ({ code: 'EREQUEST', number: codes(2627, 2714, 208, 1205)[state] }));
        mssqlPools.emit('pool', this, config);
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

      query(batch) {
        return new Promise((resolve, reject) => {
          // H2 goes on with the statement, but its caller learns what the real driver would tell.
          this.cancel = () => {
            (this.parent.pool ?? this.parent).emit('cancel', batch);
            reject(Object.assign(new Error('Canceled.'), { code: 'ECANCEL' }));
          };
          this.run(batch).then(resolve, reject);
        });
      }

      async run(batch) {
        const { parent, values } = this;
        if (values.length > 2100) throw new Error('The incoming request has too many parameters.');
        const send = parent.send ?? (await parent.acquire());
        const toValue = (text, type) => {
          if (type === 'UUID') return text.toUpperCase();
          return type === 'BIGINT' ? text : decode(text, type);
        };
        const run = (sql) => send(sql, values, !parent.send, (number) => number + 1, toValue);
        const { rows, affected } = await fromTransactSql(batch, run).finally(
          () => parent.send || parent.idle.push(send),
        );
        // OUTPUT has no order, so nothing may count on one.
        if (batch.includes('INTO @OutputTable')) rows.reverse();
        return { recordset: rows, rowsAffected: [affected ?? rows.length] };
      }
    },
  },
  // Any other name is a column type.
  { get: (known, name) => known[name] ?? (/^[A-Z]/.test(String(name)) ? () => name : undefined) },
);

const fixture = new AsyncLocalStorage();
const recorded = new Set();

/** Runs a test's own SQL, which may be H2's, and so is kept from Oracle's parser. */
export const asFixture = (work) => fixture.run(true, work);

/** Keeps a statement for Oracle's parser, in a file that all processes of a run share. */
function recordForOracle(sql) {
  const file = process.env.ORACLE_STATEMENTS;
  if (!file || fixture.getStore() || recorded.has(sql)) return;
  recorded.add(sql);
  appendFileSync(file, `${JSON.stringify(sql)}\n`);
}

const oracle = {
  BIND_OUT: 3003,
  createPool({ connectString }, done) {
    const pool = new Pool(Number(/PORT=(\d+)/.exec(connectString)[1]), (state, text) => ({
      errorNum: codes(1, 955, 942, 60)[state],
      ...(state === '23505' && {
        message: `ORA-00001: unique constraint (${/"(PUBLIC\.\w+)/.exec(text)?.[1]}) violated`,
      }),
    }));
    pool.getConnection = callbackify(async () => {
      const send = await pool.acquire();
      return {
        close: () => pool.idle.push(send),
        async execute(sql, binds, { autoCommit }) {
          // The real driver binds an array by position, whatever the placeholders are called.
          let position = 0;
          const values = Object.values(binds).filter((bind) => bind?.dir !== oracle.BIND_OUT);
          const { rows, affected } = await fromOracle(
            sql,
            (text) => send(text, values, autoCommit, () => ++position, decode),
            recordForOracle,
          );
          if (values.length < Object.keys(binds).length) {
            const outBinds = Object.keys(rows[0] ?? {}).map((name) => rows.map((row) => row[name]));
            return { outBinds, rowsAffected: rows.length };
          }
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

/** Stands for `synchronize`, whose reading of the catalog H2 cannot serve. The DDL is TypeORM's. */
export async function createTables({ driver, entityMetadatas }, drops) {
  const runner = driver.createQueryRunner('master');
  for (const metadata of entityMetadatas) {
    if (!metadata.synchronize || metadata.tableType === 'entity-child') continue;
    const table = Table.create(metadata, driver);
    const name = `"${metadata.tableName}"`;
    table.name = metadata.tableName;
    table.database = table.schema = undefined;
    if (drops) await runner.query(`DROP TABLE IF EXISTS ${name}`);
    let sql = runner
      .createTableSql(table, false)
      .query.replace(/^CREATE TABLE \S+/, `CREATE TABLE IF NOT EXISTS ${name}`)
      .replace(/CONSTRAINT "DF_\w+" |CONSTRAINT CHK_\w+ CHECK\(.*?\)\)/g, '')
      // Stands for the filtered index that a table with drafts needs there.
      .replaceAll(' UNIQUE (', ' UNIQUE NULLS DISTINCT (')
      .replace(/(NOT NULL )?IDENTITY\(1,1\)/, 'GENERATED BY DEFAULT AS IDENTITY');
    const key = metadata.columns.find((column) => column.generationStrategy === 'increment');
    if (key && driver.options.type === 'oracle') {
      // H2 hides the sequence of an identity column.
      const sequence = `ISEQ$$_${metadata.tableName}`;
      await runner.query(`CREATE SEQUENCE IF NOT EXISTS "${sequence}" NOCACHE`);
      await runner.query(
        `MERGE INTO all_tab_identity_cols KEY (table_name) VALUES ('PUBLIC', :1, :2, 'BY DEFAULT', :3)`,
        [metadata.tableName, key.databaseName, sequence],
      );
      sql = sql.replace(
        /GENERATED BY DEFAULT AS IDENTITY/,
        () => `DEFAULT NEXT VALUE FOR "${sequence}"`,
      );
    }
    await runner.query(sql);
  }
  await runner.release();
}
