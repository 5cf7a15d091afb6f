#!/usr/bin/env node
import { Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { IdGenError, messageOf } from '../common/errors.js';
import type { GaplessSeries } from '../features/numbering/gapless-rules.js';
import { MIGRATION_FORMATS } from '../schema/migration-text.js';
import {
  audit,
  check,
  type CommandResult,
  migration,
  type MigrationFlags,
  resync,
  status,
  type Subject,
} from './commands.js';
import { withDataSource } from './data-source-file.js';
import { EXIT, type ExitCode } from './exit-codes.js';
import { inspect } from './inspect/inspect.js';

interface CommonFlags {
  dataSource?: string;
  schema?: string;
  json?: boolean;
}

const program = new Command('nestjs-idgen')
  .description('Creates, checks and repairs the counters behind generated ids.')
  .option('-d, --data-source <file>', 'the file that exports the DataSource, and idGenOptions')
  .option('--schema <name>', "a tenant's PostgreSQL schema (default: the data source's own)")
  .option('--json', 'print JSON')
  .configureHelp({ showGlobalOptions: true })
  .addHelpText(
    'after',
    '\nExit codes:\n  0  done, or all is well\n  1  check or audit found a problem\n  2  a mistake in the command, the file or the mapping\n  3  the database could not be reached, or refused',
  )
  .exitOverride();

program
  .command('inspect')
  .description("propose each table's generator from the database alone; changes nothing")
  .option('--url <url>', 'the database, in place of -d; the password is PGPASSWORD or MYSQL_PWD')
  .action(async ({ url }: { url?: string }) =>
    print(await inspect({ ...program.opts<CommonFlags>(), url })),
  );

program
  .command('migration')
  .description('write a migration for the counters that are missing or changed')
  .argument(
    '[path]',
    'its folder and name, as in TypeORM; with --format sql, the file',
    'migrations/IdGen',
  )
  .addOption(
    new Option(
      '--format <format>',
      'ts, esm or cjs for TypeORM; sql for a plain script; flyway; liquibase',
    )
      .choices(MIGRATION_FORMATS)
      .default('ts'),
  )
  .option('-t, --timestamp <number>', 'the timestamp in its name (default: now)', parseTimestamp)
  .action((path: string, flags: MigrationFlags) =>
    run((subject) => migration(subject, path, flags)),
  );

program
  .command('status')
  .description('show where each counter stands')
  .action(() => run(status));

program
  .command('check')
  .description('fail on a mismatch, drift or near exhaustion; changes nothing')
  .action(() => run(check));

program
  .command('resync')
  .description('move counters that are behind their tables forward')
  .argument('[name]', 'a generator or counter (default: all)')
  .option('--dry-run', 'only show what would move')
  .action((name: string | undefined, flags: { dryRun?: boolean }) =>
    run((subject) => resync(subject, name, flags.dryRun)),
  );

program
  .command('audit')
  .description('list the gaps and duplicates of gapless numbers; changes nothing')
  .argument('[name]', 'a gapless generator or an entity (default: all)')
  .option('--scope <scope>', 'only the series of this scope')
  .option('--period <period>', 'only the series of this period, such as 2026')
  .action((name: string | undefined, only: GaplessSeries) =>
    run((subject) => audit(subject, name, only)),
  );

function parseTimestamp(text: string): number {
  if (/^\d{13}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give milliseconds since 1970, in 13 digits.');
}

async function run(command: (subject: Subject) => Promise<CommandResult>): Promise<void> {
  const { dataSource, schema } = program.opts<CommonFlags>();
  if (!dataSource)
    throw new IdGenError(
      'INVALID_ARGUMENT',
      'The data source file is missing. Name it with -d, as in: -d ormconfig.ts',
    );
  print(await withDataSource(dataSource, schema, command));
}

function print(outcome: CommandResult): void {
  const { json } = program.opts<CommonFlags>();
  console.log(json ? JSON.stringify(outcome.data, null, 2) : outcome.text);
  process.exitCode = outcome.exitCode ?? EXIT.ok;
}

function report(error: unknown): ExitCode {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.mistake;
  const code = error instanceof IdGenError ? error.code : 'DATABASE_FAILED';
  if (program.opts<CommonFlags>().json)
    console.log(JSON.stringify({ error: { code, message: messageOf(error) } }, null, 2));
  else console.error(messageOf(error));
  return ['INVALID_ARGUMENT', 'INVALID_CONFIGURATION', 'UNKNOWN_GENERATOR'].includes(code)
    ? EXIT.mistake
    : EXIT.database;
}

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
