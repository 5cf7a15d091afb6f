// H2's form of the vendors' statements that it cannot run as they are. `run` sends one to H2.

const unquoted = (text) => text.replaceAll("''", "'");
const valueOf = async (result) => Object.values((await result).rows[0])[0];

/** H2 does not look for a name in ORDER BY among the columns of TypeORM's subquery. */
const common = (sql) =>
  sql.includes('"distinctAlias"')
    ? sql.replace(/(?<=ORDER BY |ASC, )("\w+" ASC)/g, '"distinctAlias".$1')
    : sql;

export async function fromTransactSql(batch, run) {
  const [, dynamic] =
    /^EXEC \(N'DECLARE @statement nvarchar\(max\) = (.*); EXEC \(@statement\)'\);?$/s.exec(batch) ??
    [];
  if (dynamic) return run(await valueOf(fromTransactSql(`SELECT ${unquoted(dynamic)}`, run)));

  const [, table, last] = /^DBCC CHECKIDENT \(N'(.*)', RESEED, (\d+)\)$/.exec(batch) ?? [];
  if (table) {
    const name = /"([^"]*)"$/.exec(table)[1];
    const column = await valueOf(
      run(`SELECT name FROM sys.columns WHERE object_id = '${name}' AND is_identity = 1`),
    );
    const used = await valueOf(
      run(`SELECT last_value FROM sys.identity_columns WHERE object_id = '${name}'`),
    );
    return run(
      `ALTER TABLE ${table} ALTER COLUMN "${column}" RESTART WITH ${Number(last) + Number(used !== null)}`,
    );
  }

  const sql = common(batch)
    .replace(/^SAVE TRANSACTION/, 'SAVEPOINT')
    .replace(/^ROLLBACK TRANSACTION/, 'ROLLBACK TO SAVEPOINT')
    .replace(/^EXEC sp_rename '(\w+)', '(\w+)'$/, 'ALTER TABLE $1 RENAME TO $2')
    .replace(/^DECLARE @OutputTable .*;\n\n|;+\n\nSELECT \* FROM @OutputTable$/g, '')
    .replace(/^SET IDENTITY_INSERT \S+ ON; |; SET IDENTITY_INSERT \S+ OFF$/g, '')
    .replaceAll("LIKE '%[^0-9]%'", "REGEXP '[^0-9]'")
    .replaceAll("DATEDIFF_BIG(MILLISECOND, '19700101', SYSUTCDATETIME())", Date.now());
  const [output, list] =
    / OUTPUT (INSERTED\."\w+"(?:, INSERTED\."\w+")*)(?: INTO @OutputTable)?/.exec(sql) ?? [];
  if (!output) return run(sql);
  if (output.includes('@') && !batch.startsWith('DECLARE'))
    throw new Error('Must declare the table variable.');
  return run(
    `SELECT ${list.replaceAll('INSERTED.', '')} FROM FINAL TABLE (${sql.replace(output, '')})`,
  );
}

/** `note` gets each statement as Oracle would, those that a block builds too. */
export async function fromOracle(statement, run, note) {
  note(statement);
  if (statement.startsWith('SET TRANSACTION')) return { affected: 0 };
  const [, block] = /^DECLARE idgen_position number; BEGIN (.*); END;$/s.exec(statement) ?? [];
  if (block) {
    const [selection, ...steps] = block
      .replaceAll(' INTO idgen_position', '')
      .split('; EXECUTE IMMEDIATE ');
    const position = await valueOf(run(selection));
    for (const step of steps) {
      const sql = await valueOf(
        run(`SELECT ${step.replace('idgen_position', position)} FROM DUAL`),
      );
      note(sql);
      await run(sql.replace('RESTART START WITH', 'RESTART WITH'));
    }
    return { affected: 0 };
  }

  const sql = common(statement).replace(
    /\(ROUND\(\(CAST\(SYS_EXTRACT_UTC.*?'FF3'\)\)\)/g,
    Date.now(),
  );
  const [, write, list] = /^(.*) RETURNING (.*) INTO :[\d, :]+$/s.exec(sql) ?? [];
  return run(write ? `SELECT ${list} FROM FINAL TABLE (${write})` : sql);
}
