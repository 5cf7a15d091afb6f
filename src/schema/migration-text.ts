import { IdGenError } from '../common/errors.js';
import { UNFIT_FOR_SCRIPTS } from '../storage/sql/statements.js';
import type { MigrationStep } from './migration.js';
import { script } from './review.js';

export const MIGRATION_FORMATS = ['ts', 'esm', 'cjs', 'sql', 'flyway', 'liquibase'] as const;
export type MigrationFormat = (typeof MIGRATION_FORMATS)[number];

export const DOWNTIME_NOTICE =
  'STOP EVERY RUNNING INSTANCE FIRST, Java ones too: they would go on with the old blocks.';
const KEPT_NOTICE = 'What up created stays: a counter that started over would repeat its ids.';

/** The files of one migration, by their names. The first has the changes. */
export function migrationFiles(
  steps: readonly MigrationStep[],
  name: string,
  timestamp: number,
  format: MigrationFormat,
): [string, string][] {
  if (format === 'sql') return [[`${name}.sql`, plainSql(steps)]];
  if (format === 'flyway' || format === 'liquibase') refuseUnfitNames(steps, format);
  if (format === 'liquibase') return [[`${timestamp}-${name}.sql`, changelog(steps, timestamp)]];
  if (format === 'flyway') {
    const versioned = /^V[\d._]+__/.test(name) ? name.slice(1) : `${timestamp}__${name}`;
    return [
      [`V${versioned}.sql`, plainSql(steps)],
      [`U${versioned}.sql`, undoSql(steps)],
    ];
  }
  const words =
    name
      .match(/[\p{L}\p{Nd}]+/gu)
      ?.map((word) => word.replace(/^./u, (letter) => letter.toUpperCase())) ?? [];
  const className = `${words.join('').replace(/^(?!\p{L})/u, 'IdGen')}${timestamp}`;
  return [
    [
      `${timestamp}-${name}.${format === 'ts' ? 'ts' : 'js'}`,
      migrationClass(steps, className, format),
    ],
  ];
}

function plainSql(steps: readonly MigrationStep[]): string {
  return `${steps.map((step) => [...comments(step, '--'), script(step.up)].join('\n')).join('\n\n')}\n`;
}

function undoSql(steps: readonly MigrationStep[]): string {
  const down = [...steps].reverse().flatMap((step) => step.down);
  return [
    `-- ${KEPT_NOTICE}`,
    ...(down.length > 0 ? [`-- ${DOWNTIME_NOTICE}`, script(down)] : []),
    '',
  ].join('\n');
}

/** Liquibase's formatted SQL, with a changeset for each step. */
function changelog(steps: readonly MigrationStep[], timestamp: number): string {
  const changesets = steps.map((step, index) => {
    // If any statement contains its own semicolons, as a PL/SQL block does, a slash is the delimiter.
    const hasBlocks = [...step.up, ...step.down].some((sql) => sql.endsWith(';'));
    const lines = (statements: readonly string[]): string[] =>
      statements.flatMap((sql) => (hasBlocks ? [sql, '/'] : `${sql};`));
    return [
      `--changeset nestjs-idgen:${timestamp}-${index + 1} stripComments:false${hasBlocks ? ' endDelimiter:/ rollbackEndDelimiter:/' : ''}`,
      `--comment: ${comments(step, '').join('').trim()}`,
      ...lines(step.up),
      ...(step.down.length > 0 ? lines(step.down) : ['empty']).map((line) => `--rollback ${line}`),
    ].join('\n');
  });
  return `${['--liquibase formatted sql', ...changesets].join('\n\n')}\n`;
}

/** Values can be escaped, but nothing stops Flyway or Liquibase from misreading `${` or a newline in a name. */
function refuseUnfitNames(steps: readonly MigrationStep[], tool: string): void {
  const unfit = steps.find(({ up, down }) =>
    [...up, ...down].some((sql) => UNFIT_FOR_SCRIPTS.test(sql)),
  );
  if (unfit)
    throw new IdGenError(
      'INVALID_CONFIGURATION',
      `${unfit.description} A name in it has "\${" or a line break, which ${tool} would misread. Rename it, or use --format ts.`,
    );
}

function migrationClass(
  steps: readonly MigrationStep[],
  className: string,
  format: 'ts' | 'esm' | 'cjs',
): string {
  const signature = format === 'ts' ? '(queryRunner: QueryRunner): Promise<void>' : '(queryRunner)';
  const method = (name: string, lines: string[], parameters = signature): string =>
    [`  async ${name}${parameters} {`, ...lines.map((line) => `    ${line}`), '  }'].join('\n');
  const reversible = steps.filter((step) => step.down.length > 0).reverse();
  const down = reversible.flatMap((step) => [`// ${DOWNTIME_NOTICE}`, ...step.down.map(query)]);
  const body = [
    `  name = ${JSON.stringify(className)};`,
    method(
      'up',
      steps.flatMap((step) => [...comments(step, '//'), ...step.up.map(query)]),
    ),
    method(
      'down',
      [`// ${KEPT_NOTICE}`, ...down],
      down.length > 0 ? signature : signature.replace(/\(.*?\)/, '()'),
    ),
  ].join('\n\n');
  const opening = {
    ts: `import type { MigrationInterface, QueryRunner } from 'typeorm';\n\nexport class ${className} implements MigrationInterface`,
    esm: `export class ${className}`,
    cjs: `exports.${className} = class ${className}`,
  };
  return `${opening[format]} {\n${body}\n}\n`;
}

function comments(
  { description, warning, needsDowntime }: MigrationStep,
  marker: string,
): string[] {
  const lines = [
    description,
    ...(warning ? [warning] : []),
    ...(needsDowntime ? [DOWNTIME_NOTICE] : []),
  ];
  // A line break in a name would end the comment, and `${` would start a Flyway placeholder.
  return lines.map((line) => `${marker} ${line.replace(/[\p{Cc}\u2028\u2029$]/gu, ' ')}`);
}

function query(sql: string): string {
  return `await queryRunner.query(\`${sql.replace(/[\\`]|\$(?=\{)/g, '\\$&').replaceAll('\r', '\\r')}\`);`;
}
