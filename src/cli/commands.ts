import { mkdir, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { DataSource } from 'typeorm';
import { groupBy } from '../common/collections.js';
import { invalidArgument, messageOf } from '../common/errors.js';
import type { CounterStatus } from '../common/reports.js';
import { ignore } from '../common/time-limit.js';
import { auditSeries, seriesNamed } from '../features/numbering/audit/audit.js';
import type { AuditReport } from '../features/numbering/audit/findings.js';
import { seriesIn } from '../features/numbering/drift.js';
import type { GaplessSeries } from '../features/numbering/gapless-rules.js';
import { checkColumns } from '../schema/column-checks.js';
import { DOWNTIME_NOTICE, migrationFiles, type MigrationFormat } from '../schema/migration-text.js';
import { planMigration } from '../schema/migration.js';
import { readDangers, readStatus, resyncNamed } from '../schema/status.js';
import type { DataSourceRuntime } from '../service/data-source-runtime.js';
import { SCHEMA_TIMEOUT_MS } from '../storage/database.js';
import { EXIT, type ExitCode } from './exit-codes.js';
import { summarize } from './number-summary.js';
import { auditTable, statusTable } from './tables.js';

/** What a command works on: the data source's own schema, or a tenant's. */
export interface Subject extends Pick<DataSourceRuntime, 'schema' | 'settings' | 'mapping'> {
  readonly dataSource: DataSource;
  /** The schema that `--schema` names. */
  readonly tenant?: string;
}

export interface CommandResult {
  readonly text: string;
  /** What `--json` prints. */
  readonly data: unknown;
  readonly exitCode?: ExitCode;
}

export interface MigrationFlags {
  readonly format: MigrationFormat;
  readonly timestamp?: number;
}

export async function migration(
  { schema }: Subject,
  path: string,
  { format, timestamp = Date.now() }: MigrationFlags,
): Promise<CommandResult> {
  const steps = schema ? await planMigration(schema) : [];
  const changes = steps.map(({ description }) => description);
  const needsDowntime = steps.some((step) => step.needsDowntime);
  if (steps.length === 0)
    return {
      text: 'The counters are up to date; no migration was written.',
      data: { file: null, changes, needsDowntime },
    };

  const name = basename(path).replace(/\.(ts|[cm]?js|sql)$/, '');
  const files = migrationFiles(steps, name, timestamp, format).map(([base, content]) => ({
    file: join(dirname(path), base),
    content,
  }));
  for (const { file, content } of files) {
    try {
      await mkdir(dirname(file), { recursive: true });
      await writeFile(file, content, { flag: 'wx' });
    } catch (error) {
      throw invalidArgument(`Could not write ${file}: ${messageOf(error)}. Choose another path.`);
    }
  }
  const warnings = steps.flatMap(({ warning }) => warning ?? []);
  const text = [
    ...warnings,
    ...files.map(({ file }) => `Wrote ${file}`),
    ...changes.map((change) => `  ${change}`),
    ...(needsDowntime ? [DOWNTIME_NOTICE] : []),
  ].join('\n');
  return {
    text,
    data: {
      file: files[0]!.file,
      changes,
      needsDowntime,
      warnings: warnings.length > 0 ? warnings : undefined,
    },
  };
}

export async function status(subject: Subject): Promise<CommandResult> {
  const counters = await countersOf(subject);
  const numbers = await Promise.all(seriesIn(subject.schema?.ownCounts).map(summarize));
  return {
    text: counters.length === 0 ? 'There are no counters.' : statusTable(counters, numbers),
    data: { counters, numbers: numbers.length > 0 ? numbers : undefined },
  };
}

export async function check(subject: Subject): Promise<CommandResult> {
  const faults = await mappingFaults(subject);
  const counters = await countersOf(subject);
  const problems = [...counters.filter(({ state }) => state !== 'ok'), ...faults];
  if (subject.schema) problems.push(...(await readDangers(subject.schema)));
  const ok = problems.length === 0;
  const text = ok
    ? `All is well with ${counters.length} ${counters.length === 1 ? 'counter' : 'counters'}.`
    : problems.map(({ state, problem }) => `${state}: ${problem}`).join('\n');
  return { text, data: { ok, problems }, exitCode: ok ? EXIT.ok : EXIT.problem };
}

/** Mapping faults that make an INSERT fail, in the same shape as a counter's status. */
async function mappingFaults({
  dataSource,
  mapping,
  settings,
  tenant,
}: Subject): Promise<(Omit<CounterStatus, 'kind'> & { kind: 'mapping' })[]> {
  // With a schema for each tenant, the data source's own schema may have no tables.
  if (settings.currentSchema && tenant === undefined && mapping.entities.size > 0) return [];
  const findings = await checkColumns(dataSource, mapping, (table) => ({
    ...table,
    schema: table.schema ?? tenant,
  }));
  return findings
    .filter(({ isFatal, failsInserts }) => isFatal ?? failsInserts)
    .map(({ label, causeAndFix }) => ({
      name: label ?? 'entities',
      kind: 'mapping',
      columns: label ? [label] : [],
      state: 'mismatch',
      problem: label ? `${label}: ${causeAndFix}` : causeAndFix,
    }));
}

export async function resync(
  { schema }: Subject,
  name: string | undefined,
  dryRun = false,
): Promise<CommandResult> {
  const counters = await resyncNamed(schema, name, dryRun);
  const lines = counters
    .filter(({ moved }) => moved)
    .map(
      ({ name: counter, from, to }) =>
        `${dryRun ? 'Would move' : 'Moved'} ${counter} from ${from} to ${to}.`,
    );
  const unknown = counters
    .filter(({ drift }) => drift)
    .map((counter) => `The drift of ${counter.name} is unknown. Use a role that sees every row.`);
  if (lines.length + unknown.length === 0) lines.push('No counter is behind its table.');
  else if (!dryRun && lines.length > 0)
    lines.push(
      'Running instances still hold their old blocks: restart them, or call resync() in each.',
    );
  return { text: [...lines, ...unknown].join('\n'), data: { dryRun, counters } };
}

export async function audit(
  { schema }: Subject,
  target: string | undefined,
  only: GaplessSeries,
): Promise<CommandResult> {
  const audits: AuditReport[] = [];
  for (const [name, plans] of groupBy(
    seriesNamed(schema?.ownCounts, target).filter(({ columns }) => target ?? columns.length > 0),
    ({ rules }) => rules.name,
  ))
    audits.push(
      await withProgress(`Auditing ${name}`, (onProgress) =>
        auditSeries(plans, { ...only, onProgress }),
      ),
    );
  const ok = audits.every((report) => report.ok);
  return {
    text: audits.map(auditTable).join('\n\n') || 'There are no gapless numbers.',
    data: { ok, audits },
    exitCode: ok ? EXIT.ok : EXIT.problem,
  };
}

/** On a terminal, keeps one line up to date while `work` runs. */
async function withProgress<Result>(
  title: string,
  work: (onProgress: (count: number) => void) => Promise<Result>,
): Promise<Result> {
  if (!process.stderr.isTTY) return work(ignore);
  const started = Date.now();
  let numbers = 0;
  const show = (text: string): unknown => process.stderr.write(`\r\x1b[K${text}`);
  const update = (): unknown =>
    show(
      `${title}: ${numbers.toLocaleString('en')} numbers, ${Math.floor((Date.now() - started) / 1000)} s`,
    );
  const timer = setInterval(update, 1000);
  update();
  try {
    return await work((count) => (numbers = count));
  } finally {
    clearInterval(timer);
    show('');
  }
}

async function countersOf({ schema, settings }: Subject): Promise<CounterStatus[]> {
  return schema ? readStatus(schema, settings.warnAt, SCHEMA_TIMEOUT_MS) : [];
}
